package poller

import "golang.org/x/sys/windows"

// groupSize is how many requests share a handle of AFD. To cancel one, the kernel searches
// all that are pending on its handle.
const groupSize = 32

// A requestPool owns a poller's requests, and so keeps alive what the kernel writes to.
type requestPool struct {
	port   windows.Handle
	groups []*[groupSize]request
	idle   []*request
}

func (p *requestPool) grow() error {
	afd, err := openAFD(p.port)
	if err != nil {
		return err
	}
	group := new([groupSize]request)
	for i := range group {
		group[i].afd = afd
		p.idle = append(p.idle, &group[i])
	}
	p.groups = append(p.groups, group)
	return nil
}

func (p *requestPool) get() (*request, error) {
	if len(p.idle) == 0 {
		if err := p.grow(); err != nil {
			return nil, err
		}
	}
	last := len(p.idle) - 1
	r := p.idle[last]
	p.idle = p.idle[:last]
	return r, nil
}

// put takes back a request that is not pending.
func (p *requestPool) put(r *request) {
	r.watch = nil
	p.idle = append(p.idle, r)
}

// close cancels the pending requests and waits for them, since the kernel writes to them
// when they end.
func (p *requestPool) close() {
	for _, group := range p.groups {
		_ = windows.CancelIoEx(group[0].afd, nil) // fails if there are none
	}
	var list [groupSize]completion
	for len(p.idle) < len(p.groups)*groupSize {
		completions, err := awaitCompletions(p.port, list[:], windows.INFINITE)
		if err != nil {
			break
		}
		for _, c := range completions {
			if c.request != nil {
				p.put(c.request)
			}
		}
	}
	for _, group := range p.groups {
		_ = windows.CloseHandle(group[0].afd)
	}
}
