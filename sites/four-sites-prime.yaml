# Prime across sites as well as within them, so that one whole site may be compromised.
name: four-sites-prime
wideArea: prime
link: erasure
basePort: 10100
sites:
  - name: north
    servers: 4
  - name: east
    servers: 4
  - name: south
    servers: 4
  - name: west
    servers: 4
emulate:
  wan: { delay: 50ms }
