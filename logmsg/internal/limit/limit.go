// Package limit holds the bounds that packages logmsg and logconf both check.
package limit

// OldFiles is the largest Rotation.OldFiles, whose comment states it.
const OldFiles = 1000
