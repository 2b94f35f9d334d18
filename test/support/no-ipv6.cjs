// Preloaded into a service, it refuses IPv6 sockets as a kernel without IPv6 does.
const { EAFNOSUPPORT } = require("node:os").constants.errno;

process.binding("tcp_wrap").TCP.prototype.bind6 = () => -EAFNOSUPPORT;
