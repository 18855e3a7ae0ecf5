# Every daemon of the network, standbys too.
- targets: ["127.0.0.1:9747"]
