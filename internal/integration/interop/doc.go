// Package interop tests svc/websocket against other implementations: Node's ws,
// coder/websocket and Chromium. It is a module of its own, so that the library does not
// depend on them. Debian has the programs as nodejs, node-ws and chromium.
package interop
