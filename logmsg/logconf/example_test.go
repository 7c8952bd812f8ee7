package logconf_test

import (
	"fmt"
	"strings"

	"github.com/goace/goace/logmsg/logconf"
)

func ExampleRead() {
	settings, err := logconf.Read(strings.NewReader("[logging]\nto_file = 1\ntrace = true"), "app.toml")
	fmt.Printf("%+v %v\n", settings, err)

	_, err = logconf.Read(strings.NewReader("[logging]\ntrace = 2"), "app.toml")
	fmt.Println(err)
	// Output:
	// {ToFile:true JSON:false Pretty:false Trace:true LogPath:log Rotation:{MaxSize:0 OldFiles:0}} <nil>
	// logconf: app.toml: [logging] key "trace": want 0, 1, true or false, not 2
}
