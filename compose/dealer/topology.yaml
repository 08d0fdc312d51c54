# The default: three sites, 50 ms apart. Tolerates one faulty server in every site, and one lost site.
name: three-sites
wideArea: paxos
link: erasure
basePort: 7100
sites:
  - name: east
    servers: 4
  - name: central
    servers: 4
  - name: west
    servers: 4
emulate:
  wan: { delay: 50ms }
