package poller

import (
	"runtime"

	"golang.org/x/sys/windows"
)

// A pending request keeps its socket open, and so its port taken. Windows ends the request within
// the call that cancels it. Wine does so later, so there each request has an event to wait for.
var cancelsLater = windows.NewLazySystemDLL("ntdll.dll").NewProc("wine_get_version").Find() == nil

// completionEvent returns the event that r's completion is to set, or zero for none.
func (r *request) completionEvent() windows.Handle {
	if !cancelsLater || r.overlapped.HEvent != 0 {
		return r.overlapped.HEvent
	}
	event, err := windows.CreateEvent(nil, 1, 0, nil)
	if err != nil {
		return 0
	}
	runtime.AddCleanup(r, func(event windows.Handle) { _ = windows.CloseHandle(event) }, event)
	return event
}

// cancel ends a request that was submitted. Its completion still comes to the port.
func (r *request) cancel() {
	const longestMillis = 5000
	_ = windows.CancelIoEx(r.afd, &r.overlapped) // fails if it has completed already
	if event := r.overlapped.HEvent; event != 0 {
		_, _ = windows.WaitForSingleObject(event, longestMillis)
	}
}
