//go:build !linux

package sock

// SendRoom returns zero, as only Linux is asked how much room a send buffer has.
func SendRoom(int) int { return 0 }
