package sock

import "github.com/goace/goace/internal/sys/inject"

// Recv reads from a stream socket into p, which must not be empty. Zero bytes
// mean end of file.
func Recv(fd int, p []byte) (int, error) {
	if inject.Enabled {
		return transferWithFaults(fd, inject.Read, p, recv)
	}
	return recv(fd, p)
}

// Send writes p, which must not be empty, to a stream socket.
func Send(fd int, p []byte) (int, error) {
	if inject.Enabled {
		return transferWithFaults(fd, inject.Write, p, send)
	}
	return send(fd, p)
}

// transferWithFaults lets a test shorten or fail a transfer.
func transferWithFaults(fd int, d inject.Direction, p []byte, transfer func(int, []byte) (int, error)) (int, error) {
	limit, errno := inject.Next(fd, d, len(p))
	if errno != 0 {
		return 0, errno
	}
	return transfer(fd, p[:limit])
}

// Recv reads from a stream socket into v, which must not be empty.
func (v *Vector) Recv(fd int) (int, error) {
	if p := v.Single(); p != nil {
		return Recv(fd, p)
	}
	if err := v.Inject(fd, inject.Read); err != nil {
		return 0, err
	}
	n, _, _, err := v.RecvFrom(fd)
	return n, err
}

// Send writes v, which must not be empty, to a stream socket.
func (v *Vector) Send(fd int) (int, error) {
	if p := v.Single(); p != nil {
		return Send(fd, p)
	}
	if err := v.Inject(fd, inject.Write); err != nil {
		return 0, err
	}
	return v.SendTo(fd, nil)
}

// Inject asks a test's fault injector about the transfer of v. It returns the injected
// error, or may shorten v.
func (v *Vector) Inject(fd int, d inject.Direction) error {
	if !inject.Enabled {
		return nil
	}
	limit, errno := inject.Next(fd, d, v.size)
	if errno != 0 {
		return errno
	}
	v.Limit(limit)
	return nil
}
