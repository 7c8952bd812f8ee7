// Package sock creates sockets, converts their addresses, and makes the system calls on
// stream sockets and other file descriptors. No call waits, apart from those on files,
// and every socket that it creates is non-blocking and closed on exec. Reads and writes
// return a bare [syscall.Errno]. On Windows a descriptor is a handle, and an error is
// translated to the number that Linux would give, such as [syscall.ECONNRESET].
package sock
