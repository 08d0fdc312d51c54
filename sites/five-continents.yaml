# Five sites on unequal links, in the countries of Steward's wide-area experiment (AFRL-IF-RS-TR-2006-219).
# That report gives only the extremes: the four figures marked "Steward". Its latencies are taken as one-way.
# Every other figure is filled in by us, within those ranges, and is not a measurement.
name: five-continents
wideArea: paxos
link: erasure
basePort: 13100
sites:
  - name: us
    servers: 4
  - name: brazil
    servers: 4
  - name: sweden
    servers: 4
  - name: korea
    servers: 4
  - name: australia
    servers: 4
emulate:
  pairs:
    - { sites: [us, korea], delay: 59ms, bandwidth: 1.2Mbps } # Steward: the delay
    - { sites: [us, australia], delay: 90ms, bandwidth: 1.3Mbps } # Steward: the bandwidth
    - { sites: [brazil, korea], delay: 289ms, bandwidth: 405Kbps } # Steward: both
    - { sites: [us, brazil], delay: 110ms, bandwidth: 900Kbps }
    - { sites: [us, sweden], delay: 90ms, bandwidth: 1.1Mbps }
    - { sites: [brazil, sweden], delay: 140ms, bandwidth: 700Kbps }
    - { sites: [brazil, australia], delay: 200ms, bandwidth: 500Kbps }
    - { sites: [sweden, korea], delay: 150ms, bandwidth: 700Kbps }
    - { sites: [sweden, australia], delay: 175ms, bandwidth: 600Kbps }
    - { sites: [korea, australia], delay: 100ms, bandwidth: 900Kbps }
