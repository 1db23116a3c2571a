package spin

import (
	"fmt"
	"slices"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/schedule"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/network/route"
)

func (m *Manifest) readHTTPTrigger(n tomldoc.Node) {
	n.Only("route", "component", "executor", "static_response", "id", "components", "dependencies")
	n.Get("components").Unsupported("middleware", "; compose it into the component")
	n.Get("dependencies").Unsupported("middleware", "; compose it into the component")
	var answer route.Route
	switch response := n.Get("static_response"); {
	case (n.Get("component").Value == nil) == (response.Value == nil):
		n.Refuse("a trigger needs either a component or a static_response")
	case response.Value != nil:
		answer.Response = ReadResponse(response, "status_code")
	default:
		if c := m.componentOf(n, "http"); c != nil {
			answer.Module, answer.Describer = c.Name, c
			c.readExecutor(n.Get("executor"))
		}
	}
	m.addRoute(n.Get("route").Required(), answer)
}

func (m *Manifest) readCronTrigger(n tomldoc.Node) {
	n.Only("component", "cron_expression", "id")
	expression := n.Get("cron_expression").Required()
	if n.Get("component").Required().Value == nil {
		return
	}
	if c := m.componentOf(n, "cron"); c != nil && expression.Value != nil {
		c.fix(expression, setting.Given{Row: schedule.When.Row, Text: expression.Text()})
	}
}

// componentOf returns the component that a trigger names or defines, and counts it among the app's. It returns nil if there is none.
func (m *Manifest) componentOf(trigger tomldoc.Node, kind string) (c *Component) {
	if target := trigger.Get("component"); target.IsTable() {
		name := m.inlineName(trigger, kind)
		c = m.readComponent(name, target)
		m.defined[name] = c
	} else if c = m.defined[target.Text()]; c == nil {
		target.Refuse("there is no [component.%s]", target.Text())
		return nil
	}
	if !slices.Contains(m.Components, c) {
		m.Components = append(m.Components, c)
	}
	return c
}

// inlineName is the one that Spin gives to a component within a trigger.
func (m *Manifest) inlineName(trigger tomldoc.Node, kind string) string {
	id := trigger.Get("id").Text()
	for count := 1; id == "" || m.defined[id+"-component"] != nil; count++ {
		id = fmt.Sprint(kind, "-trigger", count)
	}
	return id + "-component"
}
