package main

import (
	"fmt"
	"html"
	"strings"
)

// The chart's measures, in pixels.
const (
	panelWidth, labelWidth, barWidth = 400, 100, 230
	lineHeight, margin               = 20, 16
	columns                          = 2
)

// chart draws a panel of bars for each charted row, each on a scale of its own.
func (all *results) chart() string {
	var rows []*rowResults
	lines := 0
	for i := range all.Rows {
		if r := &all.Rows[i]; r.Chart {
			rows, lines = append(rows, r), max(lines, len(r.Servers))
		}
	}
	panelHeight := (lines + 2) * lineHeight
	width, height := columns*panelWidth+margin, (len(rows)+columns-1)/columns*panelHeight+2*lineHeight+margin
	svg := []string{
		fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" font-family="sans-serif" font-size="13" fill="#222">`, width, height),
		`<rect width="100%" height="100%" fill="#fff"/>`,
		text(margin, margin+lineHeight/2, `font-size="15"`, "Thousands of messages a second on one core; longer is better"),
	}
	for i, r := range rows {
		svg = append(svg, r.panel(margin+i%columns*panelWidth, margin+2*lineHeight+i/columns*panelHeight)...)
	}
	return strings.Join(svg, "\n") + "\n</svg>\n"
}

func (r *rowResults) panel(x, y int) []string {
	svg := []string{text(x, y, `font-weight="bold"`, r.Name)}
	var longest float64
	for _, s := range r.Servers {
		longest = max(longest, s.median(perSecond))
	}
	for _, s := range r.Servers {
		y += lineHeight
		colour := "#cfd4da"
		if s.Name == epoll || s.Name == uring {
			colour = "#0b7fab"
		} else if s.GoPeer {
			colour = "#868e96"
		}
		length := int(barWidth * s.median(perSecond) / longest)
		svg = append(svg,
			text(x+labelWidth-8, y, `text-anchor="end"`, s.Name),
			fmt.Sprintf(`<rect x="%d" y="%d" width="%d" height="14" fill="%s"/>`, x+labelWidth, y-12, length, colour),
			text(x+labelWidth+length+6, y, "", figure(s.median(perSecond)/1000)))
	}
	return svg
}

func text(x, y int, attributes, content string) string {
	return fmt.Sprintf(`<text x="%d" y="%d" %s>%s</text>`, x, y, attributes, html.EscapeString(content))
}
