package runner

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"strings"

	"github.com/runner/runner/internal/ratelog"
	"github.com/runner/runner/internal/spin"
	"github.com/runner/runner/internal/static"
)

// addStatics refuses a folder that is missing, unless it is watched for.
func (s *Server) addStatics(to *routes, mounts []static.Mount, warn bool) error {
	for _, mount := range mounts {
		route := routeKey(mount.Route)
		if strings.HasPrefix(route+"/", reservedRoute+"/") {
			return fmt.Errorf("%s: the route %s/ is reserved", mount.Dir, reservedRoute)
		}
		if err := mount.Check(); err != nil && !s.config.Watch {
			return err
		} else if err != nil && warn {
			s.log.Warn("waiting for it to appear", "cause", err)
		}
		if to.statics == nil {
			to.statics, to.unservable = map[string][]static.Mount{}, ratelog.New(s.log)
		}
		to.statics[route], to.depth = append(to.statics[route], mount), max(to.depth, strings.Count(route, "/"))
	}
	return nil
}

// serveFile answers from the static folders at the longest route that has any, unless the destination is more specific.
// What they lack is left to the destination.
func (c *call) serveFile(routes *routes, path string, d destination) (answered bool, _ error) {
	var mounts []static.Mount
	rest := ""
	for route, end := range routes.prefixes(path) {
		if found := routes.statics[route]; found != nil && !d.outranks(strings.Count(route, "/")) {
			mounts, rest = found, path[end:]
		}
	}
	isRead := c.r.Method == http.MethodGet || c.r.Method == http.MethodHead
	if !isRead && (d.module != nil || d.inApp.Route != nil) {
		return false, nil
	}
	for _, mount := range mounts {
		file, err := mount.Find(c.w.Header(), c.r, rest)
		if err != nil {
			routes.unservable.Warn("a static file cannot be served", "request", c.ID, "cause", clip(err.Error()))
		}
		switch {
		case static.IsShortage(err):
			return true, unavailable{err}
		case file == nil:
			continue
		case isRead:
			file.Serve(c.Direct(c.server.config.Limits.Timeout), c.r)
		default:
			_ = file.Close()
			c.w.Header().Set("Allow", "GET, HEAD")
			c.Reply(http.StatusMethodNotAllowed, "a file can only be read")
		}
		return true, nil
	}
	return false, nil
}

func (c *call) serveFixed(response *spin.Response) {
	w := c.Direct(c.server.config.Limits.Timeout)
	w.Header()["Content-Type"] = nil // Otherwise net/http guesses one.
	maps.Copy(w.Header(), response.Header)
	w.WriteHeader(response.Status)
	_, _ = io.WriteString(w, response.Body)
}
