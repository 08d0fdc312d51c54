# Prime over Prime, as in section 5.7 of Kirsch's thesis. Tolerates two compromised sites, and two faulty
# servers in each of the others. It is 49 processes: on a small machine, use "redoubt measure --sim".
name: seven-sites
wideArea: prime
link: erasure
basePort: 12600
sites:
  - name: alpha
    servers: 7
  - name: bravo
    servers: 7
  - name: charlie
    servers: 7
  - name: delta
    servers: 7
  - name: echo
    servers: 7
  - name: foxtrot
    servers: 7
  - name: golf
    servers: 7
emulate:
  wan: { delay: 50ms, bandwidth: 10Mbps }
