# Each site has a forwarder, which sends one copy of a message once f+1 servers have handed it over.
name: three-sites-forwarder
wideArea: paxos
link: forwarder
basePort: 11600
sites:
  - name: east
    servers: 4
  - name: central
    servers: 4
  - name: west
    servers: 4
emulate:
  wan: { delay: 50ms }
