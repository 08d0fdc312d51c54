# One site of four servers: flat Prime, with no wide-area protocol. Tolerates one faulty server.
name: one-site
basePort: 7600
sites:
  - name: main
    servers: 4
