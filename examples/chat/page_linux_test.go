package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/goace/goace/internal/testutil/browser"
	"github.com/goace/goace/internal/testutil/exampletest"
	"github.com/goace/goace/internal/testutil/netns"
	"github.com/goace/goace/internal/testutil/testenv"
)

func TestPageKeepsMessagesAsText(t *testing.T) {
	testenv.SkipIfShort(t, "a browser takes seconds to start")
	netns.Run(t, func(t *testing.T) {
		flags, trust := tlsFlags(t)
		s := newSite(t, exampletest.Self(t).Serve(t, flags...).Addr)
		s.tls = trust
		const room, markup = "%3Ci%3Ea%2Fb", `<img src=x onerror="document.title='broken'"> &amp; é`
		other := s.join(room)
		page := browser.Open(t, "https://"+s.addr.String()+"/?room="+room, "--ignore-certificate-errors")
		page.Await(`!document.querySelector("button").disabled`)
		page.Eval(`document.querySelector("input").value = "<b>typed</b>"; document.querySelector("button").click()`, nil)
		expect(text("<b>typed</b>"), other)
		long := strings.Repeat("compressed ", 100)
		for _, m := range []message{text(markup), text(long), numbered(0, 3)} {
			other.send(m)
		}
		page.Await(`document.querySelectorAll("#messages p").length === 4`)
		var got []string
		page.Eval(`[...document.querySelectorAll("title, #room, #room *, #messages *")].map(e => e.textContent)`, &got)
		assert.Equal(t, []string{"Chat", "<i>a/b", "<b>typed</b>", markup, long, "(binary message, 3 bytes)"}, got)
	})
}
