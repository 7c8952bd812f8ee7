package msgblock

import "strconv"

// Type says what a message is for. The values are ACE's. Applications number
// their own types from [User] upwards.
type Type uint32

// The types of [ClassNormal].
const (
	Data       Type = iota + 0x01 // ordinary data
	Proto                         // protocol control information
	Break                         // a line break
	PassFP                        // a file being passed
	Event                         // an event for an event queue
	Signal                        // a signal to raise
	IOCtl                         // a control request
	SetOptions                    // options for a stream's head
)

// The types of [ClassPriority].
const (
	IOCAck   Type = iota + 0x81 // a control request succeeded
	IOCNak                      // a control request was refused
	PCProto                     // urgent protocol control information
	PCSignal                    // an urgent signal
	Read                        // notice of a read
	Flush                       // discard what is queued
	Stop                        // stop sending
	Start                       // resume sending
	Hangup                      // the other end has gone
	Error                       // a fatal error
	PCEvent                     // an urgent event
)

// User is the first type of [ClassUser].
const User Type = 0x200

var typeNames = map[Type]string{
	Data: "DATA", Proto: "PROTO", Break: "BREAK", PassFP: "PASSFP", Event: "EVENT",
	Signal: "SIG", IOCtl: "IOCTL", SetOptions: "SETOPTS", IOCAck: "IOCACK", IOCNak: "IOCNAK",
	PCProto: "PCPROTO", PCSignal: "PCSIG", Read: "READ", Flush: "FLUSH", Stop: "STOP",
	Start: "START", Hangup: "HANGUP", Error: "ERROR", PCEvent: "PCEVENT", User: "USER",
}

// String returns ACE's name for t without the MB_ prefix, or else its number.
func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return strconv.FormatUint(uint64(t), 10)
}

// IsData reports whether t is [Data], [Proto] or [PCProto].
func (t Type) IsData() bool { return t == Data || t == Proto || t == PCProto }

// Class returns the range that t lies in.
func (t Type) Class() Class {
	switch {
	case t < Type(ClassPriority):
		return ClassNormal
	case t < Type(ClassUser):
		return ClassPriority
	}
	return ClassUser
}

// Class is a range of types. Its value is the lowest type in the range.
type Class uint32

// The classes.
const (
	ClassNormal   Class = 0x00
	ClassPriority Class = 0x80
	ClassUser     Class = Class(User)
)

// String returns ACE's name for c without the MB_ prefix, or else its number.
func (c Class) String() string {
	switch c {
	case ClassNormal:
		return "NORMAL"
	case ClassPriority:
		return "PRIORITY"
	case ClassUser:
		return "USER"
	}
	return strconv.FormatUint(uint64(c), 10)
}
