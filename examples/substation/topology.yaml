# A control centre of four servers that runs the interlocks in breakers.js.
name: substation
basePort: 7900
app: breakers.js
sites:
  - name: control
    servers: 4
clients:
  - name: dispatcher
    access: read-write
  - name: display
    access: read-only
