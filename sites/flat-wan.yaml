# Flat Prime across a wide area, as in section 4.6 of Kirsch's thesis: seven servers, each 50 ms from
# the others and with a 10 Mbps uplink. Tolerates two faulty servers.
name: flat-wan
basePort: 12100
sites:
  - name: main
    servers: 7
emulate:
  lan: { delay: 50ms, bandwidth: 10Mbps }
