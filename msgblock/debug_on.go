//go:build goacedebug

package msgblock

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
)

// usePools is off so that a released view is never reused, and any later use of it
// can be detected.
const usePools = false

const poisonByte = 0xdb

type stack [16]uintptr

type viewDebug struct{ made, released *site }

// A site is a call stack that has made or released views.
type site struct {
	stack stack
	live  int // views made here and not yet released
}

var (
	sitesMu sync.Mutex
	sites   = map[stack]*site{}
)

// callSite returns the site that called the tracking method's caller, and adds
// made to its count.
func callSite(made int) *site {
	var pcs stack
	runtime.Callers(4, pcs[:])
	sitesMu.Lock()
	defer sitesMu.Unlock()
	s := sites[pcs]
	if s == nil {
		s = &site{stack: pcs}
		sites[pcs] = s
	}
	s.live += made
	return s
}

func (s *site) String() string {
	pcs := s.stack[:]
	if end := slices.Index(pcs, 0); end >= 0 {
		pcs = pcs[:end]
	}
	var text strings.Builder
	frames := runtime.CallersFrames(pcs)
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		fmt.Fprintf(&text, "%s\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
	}
	return text.String()
}

func (b *Block) checkLive() {
	if b.buf == nil {
		panic("msgblock: block used after release" + b.describeSites())
	}
}

func (b *Block) trackMade() { b.debug.made = callSite(1) }

func (b *Block) trackReleased() {
	b.debug.released = callSite(0)
	sitesMu.Lock()
	defer sitesMu.Unlock()
	b.debug.made.live--
}

func (b *Block) describeSites() string {
	if b.debug.released == nil {
		return " (or it is a zero Block)"
	}
	return fmt.Sprintf("\nmade at:\n%vreleased at:\n%v", b.debug.made, b.debug.released)
}

// poison fills released or unwritten memory with poisonByte, so that code which
// reads it gets plainly wrong data.
func poison(mem []byte) {
	if len(mem) == 0 {
		return
	}
	mem[0] = poisonByte
	for n := 1; n < len(mem); {
		n += copy(mem[n:], mem[:n])
	}
}

func liveStacks() []string {
	sitesMu.Lock()
	defer sitesMu.Unlock()
	var stacks []string
	for _, s := range sites {
		if s.live > 0 {
			stacks = append(stacks, slices.Repeat([]string{s.String()}, s.live)...)
		}
	}
	slices.Sort(stacks)
	return stacks
}
