package logmsg_test

import (
	"context"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"time"

	"github.com/goace/goace/logmsg"
)

func stdout(prefix string) []logmsg.Sink {
	return []logmsg.Sink{logmsg.Writer(os.Stdout, logmsg.Format{Prefix: prefix})}
}

func Example() {
	log := logmsg.New(logmsg.Config{
		Name:  "main",
		Sinks: []logmsg.Sink{logmsg.Writer(os.Stdout, logmsg.Format{Prefix: "[%t] %M "})},
	})
	log.SetProcessMask(logmsg.AtLeast(logmsg.Info))

	log.Debug("masked")
	log.Info("listening", slog.Int("port", 27015))
	log.Warningf("user %s is unknown", "eve\n[main] LM_INFO forged")
	// Output:
	// [main] LM_INFO listening port=27015
	// [main] LM_WARNING user eve\n[main] LM_INFO forged is unknown
}

func ExampleLogger_Child() {
	log := logmsg.New(logmsg.Config{Sinks: stdout("[%t] ")})
	log.SetProcessMask(logmsg.AtLeast(logmsg.Info))

	worker := log.Child("worker-1")
	worker.SetMask(logmsg.Debug)
	ctx := logmsg.NewContext(context.Background(), worker)

	log.Debug("masked")
	logmsg.FromContext(ctx).Debug("only this worker debugs")
	// Output: [worker-1] only this worker debugs
}

func ExampleLogger_LogACE() {
	log := logmsg.New(logmsg.Config{Name: "main", Sinks: stdout("")})
	log.LogACE(logmsg.Error, "(%t) %M %p\n", "open", fs.ErrNotExist)
	log.LogACE(logmsg.Info, "peers:%{%$%-6C%04x%}\n", "alpha", 255)
	log.LogACE(logmsg.Info, "%d and %s\n", "one")
	// Output:
	// (main) LM_ERROR open: file does not exist
	// peers:
	//     alpha 00ff
	// %!d(string=one) and %!s(MISSING)
}

func ExampleLogger_Trace() {
	log := logmsg.New(logmsg.Config{Name: "main", Sinks: stdout("")})
	log.SetTracing(true)

	defer log.Trace("outer").Leave()
	defer log.Trace("inner").Leave()
	// Output:
	// (main) calling outer in file `example_test.go' on line 62
	//    (main) calling inner in file `example_test.go' on line 63
	//    (main) leaving inner
	// (main) leaving outer
}

func ExampleLogger_HexDump() {
	log := logmsg.New(logmsg.Config{Sinks: stdout("")})
	log.HexDump(logmsg.Debug, "request", []byte("GET / HTTP/1.1\r\nHost"))
	// Output:
	// request - HEXDUMP 20 bytes
	// 47 45 54 20 2f 20 48 54  54 50 2f 31 2e 31 0d 0a   GET / HTTP/1.1..
	// 48 6f 73 74                                        Host
}

func ExampleLogger_Handle() {
	log := logmsg.New(logmsg.Config{Sinks: stdout("%M ")})
	slog.New(log).WithGroup("peer").Warn("slow", "port", 4711)
	// Output: LM_WARNING slow peer.port=4711
}

func ExampleCallback() {
	asJSON := logmsg.Callback(func(r logmsg.Record) error {
		r.Time, r.PID, r.Line = time.UnixMicro(1735689600123456), 12345, 290 // for a steady output
		_, err := os.Stdout.Write(logmsg.Format{Style: logmsg.JSON}.Append(nil, r))
		return err
	})
	log := logmsg.New(logmsg.Config{Name: "worker-1", Sinks: []logmsg.Sink{asJSON}})
	log.Info("accepted", slog.Int("fd", 7))
	// Output: {"timestamp":1735689600.123456,"priority":"INFO","pid":12345,"thread_id":"worker-1","file":"example_test.go","line":290,"message":"accepted","fd":7}
}

func ExampleBackground() {
	slow := logmsg.Writer(os.Stdout, logmsg.Format{})
	log := logmsg.New(logmsg.Config{Sinks: []logmsg.Sink{logmsg.Background(slow, 1<<20)}})
	log.Info("written by the time Close returns")
	fmt.Println(log.Close(), log.Stats().Dropped)
	// Output:
	// written by the time Close returns
	// <nil> 0
}

func ExampleSlog() {
	handler := slog.NewTextHandler(os.Stdout, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		},
	})
	log := logmsg.New(logmsg.Config{Name: "main", Sinks: []logmsg.Sink{logmsg.Slog(handler)}})
	log.Log(logmsg.Startup, "ready")
	// Output: level=INFO msg=ready priority=STARTUP thread_id=main
}

func ExampleSetup() {
	settings := logmsg.Settings{JSON: true}
	log, err := logmsg.Setup(settings, "worker")
	if err != nil {
		fmt.Println(err)
		return
	}
	again, _ := logmsg.Setup(settings, "worker")
	fmt.Println(again == log, log.Close())
	// Output: true <nil>
}
