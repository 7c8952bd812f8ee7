// Bench measures goace beside its peers, on Linux and over loopback. Run it in its
// own directory. It prints its progress to standard error, and tables in Markdown
// to standard output.
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"time"

	"github.com/goace/goace/bench/internal/trial"
)

var (
	quick    = flag.Bool("quick", false, "run everything once, small and briefly, to check that it works")
	rounds   = flag.Int("rounds", 15, "`number` of rounds")
	duration = flag.Duration("duration", 200*time.Millisecond, "measured `time` of each trial")
	only     = flag.String("rows", "", "run only the rows that match this `regexp`")
	servers  = flag.String("servers", "", "run only the servers that match this `regexp`")
	floor    = flag.String("floor", "", "also run this C echo `program`, as PROGRAM epoll|uring PORT")
	jsonFile = flag.String("json", "", "write every trial's figures to this `file`")
	svgFile  = flag.String("svg", "", "draw the chart in this `file`")
	from     = flag.String("from", "", "run nothing, and report on this JSON `file`")
)

// results is everything that a run measured.
type results struct {
	Machine string
	Rows    []rowResults
	Parts   []partResults
}

type rowResults struct {
	row
	Servers []serverResults
}

type serverResults struct {
	Name   string
	GoPeer bool
	Trials []trial.Result
}

func main() {
	log.SetFlags(0)
	flag.Parse()
	if err := run(); err != nil {
		log.Fatalf("bench: %v", err)
	}
}

func run() error {
	var all results
	var err error
	if *from == "" {
		err = all.measure()
	} else if data, readErr := os.ReadFile(*from); readErr != nil {
		err = readErr
	} else {
		err = json.Unmarshal(data, &all)
	}
	// What was measured before a failure is still worth having.
	fmt.Print(all.tables())
	if *jsonFile != "" {
		data, jsonErr := json.MarshalIndent(all, "", "\t")
		err = errors.Join(err, jsonErr, os.WriteFile(*jsonFile, data, 0o644))
	}
	if *svgFile != "" {
		err = errors.Join(err, os.WriteFile(*svgFile, []byte(all.chart()), 0o644))
	}
	return err
}

func (all *results) measure() error {
	wantRow, rowErr := regexp.Compile(*only)
	wantServer, serverErr := regexp.Compile(*servers)
	cores, coreErr := allowedCores()
	if err := errors.Join(rowErr, serverErr, coreErr, raiseFileLimit()); err != nil {
		return err
	}
	if *rounds < 1 || *duration <= 0 {
		return errors.New("-rounds and -duration must be positive")
	}
	dir, err := os.MkdirTemp("", "goace-bench")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	log.Print("building")
	contenders, err := buildContenders(dir, *floor)
	if err != nil {
		return err
	}
	contenders = slices.DeleteFunc(contenders, func(c contender) bool { return !wantServer.MatchString(c.name) })
	rows := slices.DeleteFunc(allRows(), func(r row) bool { return !wantRow.MatchString(r.Name) })
	parts := slices.DeleteFunc(allParts(), func(p part) bool { return !wantRow.MatchString(p.Name) })
	if len(rows)+len(parts) == 0 {
		return fmt.Errorf("no row matches %q", *only)
	}

	if slices.ContainsFunc(rows, inModes(trial.File)) {
		if err := writeServedFile(dir); err != nil {
			return err
		}
	}

	g := &rig{dir: dir, cores: cores, duration: *duration}
	if *quick {
		*rounds, g.duration = 1, 40*time.Millisecond
	}
	all.Machine = describeMachine(len(cores), *rounds, g.duration)
	for i, r := range rows {
		log.Printf("[%d/%d] %s", i+1, len(rows), r.Name)
		if *quick {
			r.Conns = min(r.Conns, 20)
			r.Publishers = min(r.Publishers, r.Conns)
		}
		measured, err := g.measureRow(r, contenders)
		if err != nil {
			return err
		}
		all.Rows = append(all.Rows, measured)
	}
	all.Parts, err = g.measureParts(parts)
	return err
}

// idleRounds is enough for memory, which varies little.
const idleRounds = 3

// measureRow gives the servers short turns, in a new order each round, so that
// the machine's moods fall on all alike.
func (g *rig) measureRow(r row, contenders []contender) (measured rowResults, err error) {
	contenders = slices.DeleteFunc(slices.Clone(contenders), func(c contender) bool { return !c.serves(r) })
	measured.row = r
	pairs := make([]*pair, len(contenders))
	defer func() {
		for _, p := range pairs {
			p.stop()
		}
	}()
	for _, c := range contenders {
		measured.Servers = append(measured.Servers, serverResults{Name: c.name, GoPeer: c.goPeer})
	}
	for round := 0; round < *rounds && (r.Shape != trial.Idle || round < idleRounds); round++ {
		for _, i := range rand.Perm(len(contenders)) {
			var result trial.Result
			if pairs[i] == nil {
				pairs[i], err = g.startPair(r, contenders[i])
			}
			if err == nil {
				result, err = pairs[i].trial()
			}
			if err != nil {
				return measured, fmt.Errorf("%s on %s: %w", r.Name, contenders[i].name, err)
			}
			measured.Servers[i].Trials = append(measured.Servers[i].Trials, result)
			if r.Shape == trial.Idle {
				pairs[i].stop()
				pairs[i] = nil
			}
		}
	}
	return measured, nil
}
