package spin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/network/route"
)

// reservedPrefix starts the paths that Spin answers itself, whatever the app's routes are.
const reservedPrefix = "/.well-known/spin/"

// addRoute reads a trigger's route, and adds one that leads where answer does.
func (m *Manifest) addRoute(n tomldoc.Node, answer route.Route) {
	if n.IsTable() {
		if !n.Only("private").Get("private").Flag() {
			n.Refuse("a route is a pattern in quotes, or { private = true }")
		}
		return
	}
	pattern, err := route.ParsePattern(n.Text())
	if err != nil {
		n.Refuse("%v", err)
		return
	}
	if strings.HasPrefix(pattern.Absolute, reservedPrefix) {
		m.Notices = append(m.Notices, fmt.Sprintf("%s: as in Spin, no request reaches a route under %s", n.Position(), reservedPrefix))
	}
	if earlier := slices.IndexFunc(m.Routes, func(r route.Route) bool { return r.Path == pattern.Text }); earlier >= 0 {
		m.Notices = append(m.Notices, fmt.Sprintf("%s: the route %s is there twice, and as in Spin the later one counts", n.Position(), pattern.Text))
		m.Routes = slices.Delete(m.Routes, earlier, earlier+1)
	}
	answer.Kind, answer.Path, answer.Pattern, answer.Origin = route.Patterned, pattern.Text, pattern, n.Origin()
	m.Routes = append(m.Routes, answer)
}

// hostRoute returns the route of requests that name the component by its host. Spin tells them that they matched /... .
func (c *Component) hostRoute() route.Route {
	everything, _ := route.ParsePattern("/...")
	return route.Route{Kind: route.Host, Path: strings.ToLower(c.Name), Pattern: everything, Module: c.Name, Describer: c, Origin: c.origin}
}

// reservedRoutes answer the probes and tools that were written for Spin.
func (m *Manifest) reservedRoutes() []route.Route {
	reserved := func(name string, response route.Response) route.Route {
		return route.Route{Kind: route.Reserved, Path: reservedPrefix + name, Response: &response, Origin: setting.Origin{Source: setting.FromFile, File: m.Path}}
	}
	info, _ := json.MarshalIndent(m.info, "", "  ") // It holds only strings.
	return []route.Route{
		reserved("health", route.Response{Status: http.StatusOK, Body: "OK"}),
		reserved("info", route.Response{Status: http.StatusOK, Header: http.Header{"Content-Type": {"application/json"}}, Body: string(info)}),
		reserved("", route.Response{Status: http.StatusNotFound}),
	}
}

// ReadResponse reads a table with a fixed response: its headers, its body, and its status under the key statusKey.
func ReadResponse(n tomldoc.Node, statusKey string) *route.Response {
	n.Only(statusKey, "headers", "body")
	r := &route.Response{Status: http.StatusOK, Header: http.Header{}, Body: n.Get("body").Text()}
	if status := n.Get(statusKey); status.Value != nil {
		if r.Status = int(tomldoc.As[int64](status, "a whole number without quotes")); r.Status < 200 || r.Status > 999 {
			status.Refuse("%s must be from 200 to 999", statusKey)
		}
	}
	for _, header := range n.Get("headers").Entries() {
		if !httpguts.ValidHeaderFieldName(header.Key()) || !httpguts.ValidHeaderFieldValue(header.Text()) {
			header.Refuse("the header %q is not valid", header.Key())
		}
		r.Header.Set(header.Key(), header.Text())
	}
	return r
}
