// Package frame cuts a stream of bytes into messages and joins them again. ACE
// has no counterpart: there, each application writes such modules itself.
//
// A [Format] describes a framing: a length prefix, a header with a length field, a
// delimiter, lines, a fixed size or a [bufio.SplitFunc]. It gives a stream module
// ([Format.Module]), or for use without a stream a [Decoder] and [Format.Encode].
//
// A frame is always one contiguous block. If it lay in one input block it is a
// window on that block, and otherwise a copy. Small blocks that are fed faster
// than frames are taken are copied too. Windows on one block share its type and
// attached value, so clone a frame before changing those.
//
// Decoding takes time and memory in proportion to the bytes received, however
// they are cut and whatever length a peer announces. [Split] has one exception.
package frame
