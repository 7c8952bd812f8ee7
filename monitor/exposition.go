package monitor

import (
	"fmt"
	"io"
	"strconv"
	"strings"
)

// This file writes Prometheus's text format, version 0.0.4.

const expositionType = "text/plain; version=0.0.4; charset=utf-8"

// A family is a metric that has a series for each row of type R, or one for each row and case.
// It is a counter if its name ends in "_total", and otherwise a gauge.
type family[R any] struct {
	name, help string
	cases      []series[R]
}

type series[R any] struct {
	label string // written out, or empty
	value func(R) float64
}

type number interface{ int | int64 | float64 }

func metric[R any, N number](name, help string, value func(R) N) family[R] {
	return metricBy(name, help, series[R]{value: func(r R) float64 { return float64(value(r)) }})
}

func metricBy[R any](name, help string, cases ...series[R]) family[R] {
	return family[R]{name, help, cases}
}

func cause[R any](name string, value func(R) int64) series[R] {
	return series[R]{label("cause", name), func(r R) float64 { return float64(value(r)) }}
}

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func label(name, value string) string { return name + `="` + labelEscaper.Replace(value) + `"` }

// writeFamilies ignores errors, which mean that the client has gone.
func writeFamilies[R interface{ labels() string }](w io.Writer, families []family[R], rows []R) {
	if len(rows) == 0 {
		return
	}
	for _, f := range families {
		kind := "gauge"
		if strings.HasSuffix(f.name, "_total") {
			kind = "counter"
		}
		_, _ = fmt.Fprintf(w, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", f.name, f.help, kind)
		for _, row := range rows {
			for _, s := range f.cases {
				labels := row.labels()
				if s.label != "" {
					labels += "," + s.label
				}
				_, _ = fmt.Fprintf(w, "%s{%s} %s\n", f.name, labels, strconv.FormatFloat(s.value(row), 'f', -1, 64))
			}
		}
	}
}
