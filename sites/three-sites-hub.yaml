# Each site's wide-area traffic passes through its hub, where all of its servers hear it.
name: three-sites-hub
wideArea: paxos
link: hub
basePort: 10600
sites:
  - name: east
    servers: 4
  - name: central
    servers: 4
  - name: west
    servers: 4
emulate:
  wan: { delay: 50ms }
