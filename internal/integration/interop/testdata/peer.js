// One end of one WebSocket connection, on the package ws. It takes commands on standard
// input and reports events on standard output, each as a line of JSON with bytes in base64.
// It exits when its input ends.
"use strict";
const http = require("node:http");
const https = require("node:https");
const readline = require("node:readline");
const { WebSocket, WebSocketServer } = require("ws");

const report = (event) => process.stdout.write(JSON.stringify(event) + "\n");
const bytes = (base64) => Buffer.from(base64 ?? "", "base64");
let socket;

function watch(ws) {
  socket = ws;
  for (const kind of ["ping", "pong"]) {
    ws.on(kind, (data) => report({ kind, data: data.toString("base64") }));
  }
  ws.on("message", (data, binary) => report({ kind: binary ? "binary" : "text", data: data.toString("base64") }));
  ws.on("close", (code, reason) => report({ kind: "close", code, data: reason.toString("base64") }));
  ws.on("error", (error) => report({ kind: "error: " + error.message }));
}

const reportOpen = () => report({ kind: "open", data: Buffer.from(socket.protocol).toString("base64") });

const commands = {
  dial({ url, subprotocols, deflate, cert }) {
    watch(new WebSocket(url, subprotocols ?? [], { perMessageDeflate: deflate, ca: cert }));
    socket.on("open", reportOpen);
  },
  listen({ subprotocols, deflate, cert, key }) {
    const server = cert ? https.createServer({ cert, key }) : http.createServer();
    const handleProtocols = (offered) => subprotocols?.find((name) => offered.has(name)) ?? false;
    new WebSocketServer({ server, perMessageDeflate: deflate, handleProtocols }).on("connection", (ws) => {
      watch(ws);
      reportOpen();
    });
    server.listen(0, "127.0.0.1", () => report({ kind: "listening", code: server.address().port }));
  },
  send({ binary, fragments }) {
    fragments.forEach((data, i) => socket.send(bytes(data), { binary, fin: i === fragments.length - 1 }));
  },
  ping: ({ data }) => socket.ping(bytes(data)),
  close: ({ code, reason }) => (code === 1005 ? socket.close() : socket.close(code, reason)),
};

readline
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const command = JSON.parse(line);
    commands[command.name](command);
  })
  .on("close", () => process.exit(0));
