package hostile

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/runner/runner/internal/testing/wittest"
	"github.com/runner/runner/internal/wasm/component"
)

// A step is one call, ready to be sent to the guest once its handles have been filled in.
type step struct {
	*function
	command []byte
	handles []handleUse
	// bytes is how much of the guest's memory the arguments point to.
	bytes int
}

// A handleUse is a place in a command for the latest handle of a kind.
type handleUse struct {
	offset int
	kind   kind
	// consumes says that the guest gives the handle up.
	consumes bool
}

// A recipe makes its first calls once, and repeats the others.
type recipe struct {
	steps           []*step
	loopFrom, times int
}

func (r recipe) String() string {
	var names []string
	for i, s := range r.steps {
		if names = append(names, s.name); i == r.loopFrom {
			names[i] = fmt.Sprintf("%d times: %s", r.times, s.name)
		}
		if s.bytes > 1000 {
			names[i] += fmt.Sprintf(" (%d bytes)", s.bytes)
		}
	}
	return "\t" + strings.Join(names, "\n\t")
}

// A repertoire is the functions that one guest can call, sorted by what they do with each kind of handle.
type repertoire struct {
	*catalog
	usable []*function
	// makers return a kind, and users take it first.
	makers, users map[kind][]*function
	// given are the kinds that the handler gets.
	given []kind
	// depth says how many calls it takes at least to get each kind. One that cannot be had is missing.
	depth map[kind]int
}

func (c *catalog) kindsIn(t *component.Type) (kinds []kind) {
	if t == nil {
		return nil
	}
	if k, isHandle := c.kindOf(t); isHandle {
		return []kind{k}
	}
	for _, elem := range t.Elems {
		kinds = append(kinds, c.kindsIn(elem)...)
	}
	return kinds
}

func (c *catalog) kindsMadeBy(f *function) []kind {
	if f.startsSubtask {
		return append(c.kindsIn(f.Results), subtaskKind)
	}
	return c.kindsIn(f.Results)
}

func (c *catalog) repertoireOf(entry component.FuncType) *repertoire {
	r := &repertoire{catalog: c, makers: map[kind][]*function{}, users: map[kind][]*function{}, given: c.kindsIn(entry.Params), depth: map[kind]int{}}
	for _, k := range r.given {
		r.depth[k] = 1
	}
	for known := -1; known < len(r.depth); {
		known, r.usable = len(r.depth), nil
		for _, f := range c.functions {
			if depth, can := r.depthOf(f); can && (entry.Async || !f.needsTask) {
				r.usable = append(r.usable, f)
				for _, k := range c.kindsMadeBy(f) {
					if r.depth[k] == 0 {
						r.depth[k] = depth + 1
					}
				}
			}
		}
	}
	for _, f := range r.usable {
		for _, k := range c.kindsMadeBy(f) {
			r.makers[k] = append(r.makers[k], f)
		}
		if taken := c.kindsIn(f.Params); len(taken) > 0 {
			r.users[taken[0]] = append(r.users[taken[0]], f)
		}
	}
	return r
}

// depthOf reports whether the guest can get every kind that a function takes, and how many calls the hardest needs.
func (r *repertoire) depthOf(f *function) (depth int, can bool) {
	for _, k := range r.kindsIn(f.Params) {
		if r.depth[k] == 0 {
			return 0, false
		}
		depth = max(depth, r.depth[k])
	}
	return depth, true
}

// A planner makes the recipes of one episode.
type planner struct {
	*repertoire
	*rand.Rand
	words vocabulary
	// greed is the chance that a size is hostile, and tidiness the chance that a handle is dropped after its use.
	greed, tidiness float64
	// Only functions with greedyIn in their name are greedy. Otherwise the first limit that is reached would hide the rest.
	greedyIn string
	// host is where the current recipe's requests go.
	host  string
	steps []*step
	// has holds the kinds that the guest should have by now, if all has gone well.
	has      map[kind]bool
	nextData int
}

func (r *repertoire) newPlanner(random *rand.Rand, words vocabulary) *planner {
	p := &planner{repertoire: r, Rand: random, words: words, has: map[kind]bool{}, nextData: dataAt}
	for _, k := range r.given {
		p.has[k] = true
	}
	return p
}

func (p *planner) chance(of float64) bool { return p.Float64() < of }

// target favours the functions that can leave something with the host. Sending a request can do so in the most ways.
func (p *planner) target() *function {
	theme := wittest.Pick(p.Rand, "", "", "", "", "outgoing-handler", "outgoing-handler", "http/client", "]fields.", "postgres")
	if !slices.ContainsFunc(p.usable, func(f *function) bool { return hasAny(f.name, theme) }) {
		theme = ""
	}
	for {
		f, weight := wittest.Pick(p.Rand, p.usable...), 0.02
		walk(f.Params, func(t *component.Type) {
			switch {
			case !f.isImport:
			case t.Kind == component.Own:
				weight = 1
			case t.Kind == component.List || t.Kind == component.String || isChannel(t):
				weight = max(weight, 0.15)
			}
		})
		if hasAny(f.name, theme) && p.chance(weight) {
			return f
		}
	}
}

// recipeFor returns a recipe around a call of f.
func (p *planner) recipeFor(f *function) recipe {
	p.steps, p.greed, p.tidiness = nil, wittest.Pick(p.Rand, 0, 0.5, 1, 1), wittest.Pick(p.Rand, 0, 0, 0.3, 1)
	p.host = wittest.Pick(p.Rand, p.words.plainHost, p.words.plainHost, p.words.plainHost, p.words.secureHost, chainedHost, chainedHost)
	p.greedyIn = wittest.Pick(p.Rand, "", "]fields.", "output-stream", "]fields.", "stream", f.item)
	p.call(f, 0)
	if p.chance(0.5) { // Often the fault is in what comes next, such as a delete after a set.
		if taken := p.kindsIn(f.Params); len(taken) > 0 && p.has[taken[0]] {
			next := wittest.Pick(p.Rand, p.users[taken[0]]...)
			if undoing := slices.IndexFunc(p.users[taken[0]], undoes); undoing >= 0 && p.chance(0.6) {
				next = p.users[taken[0]][undoing]
			}
			p.add(next, 2, true)
		}
	}
	if yield := slices.IndexFunc(p.usable, func(f *function) bool { return f.item == "thread.yield" }); yield >= 0 && p.chance(0.3) {
		p.call(p.usable[yield], 0) // The host's jobs run only when the guest lets them.
	}
	r := recipe{steps: p.steps, times: wittest.Pick(p.Rand, 1, 3, 100, 2000, 2000, 2000, 40_000, 40_000)}
	if p.chance(0.25) {
		r.loopFrom = p.IntN(len(r.steps))
	}
	return r
}

func undoes(f *function) bool { return hasAny(f.item, ".delete", "unlink", "cancel", "shutdown") }

const (
	// Below deepestUse, what a call returns is not played with. Below deepestDetour, arguments are made in the shortest way.
	deepestUse, deepestDetour = 5, 5
	longestRecipe             = 60
)

func (p *planner) call(f *function, depth int) { p.add(f, depth, false) }

// add plans a call, after those that make its arguments, and then plays with what it returns. With isMethod, its first
// handle is the latest of its kind.
func (p *planner) add(f *function, depth int, isMethod bool) {
	s := p.encode(f)
	for i, use := range s.handles {
		isShared := p.has[use.kind] && (i == 0 && isMethod || p.makers[use.kind] == nil || p.chance(0.2))
		if !isShared && p.makers[use.kind] != nil && depth < 2*deepestDetour {
			p.call(p.makerOf(use.kind, depth), depth+1)
		}
	}
	p.steps = append(p.steps, s)
	for _, use := range s.handles {
		p.has[use.kind] = !use.consumes
	}
	for _, k := range p.kindsMadeBy(f) {
		if p.has[k] = true; p.isSuccessOf(f, k) {
			p.playWith(k, depth)
		}
	}
}

// isSuccessOf is false for a kind that f returns only when it fails.
func (p *planner) isSuccessOf(f *function, k kind) bool {
	results := f.Results.Elems
	return k == subtaskKind || results[0].Kind != component.Result || slices.Contains(p.kindsIn(results[0].Elems[0]), k)
}

func (p *planner) makerOf(k kind, depth int) *function {
	for attempt := 0; ; attempt++ {
		f := wittest.Pick(p.Rand, p.makers[k]...)
		needs, _ := p.depthOf(f)
		isDirect := needs < p.depth[k] && !f.startsSubtask || k == subtaskKind
		if isDirect || depth < deepestDetour && p.chance(0.05) || attempt > 100 {
			return f
		}
	}
}

// playWith calls some methods of the latest handle of a kind. A request gets nowhere unless all of its line is set, nor
// a socket unless it connects, so those calls are likely.
func (p *planner) playWith(k kind, depth int) {
	users := p.users[k]
	likelihoods := make([]float64, len(users))
	for i, f := range users {
		switch isBorrowed := f.Params.Elems[0].Kind == component.Borrow; {
		case !isBorrowed:
		case hasAny(f.item, "request.set-scheme", "request.set-authority", "request.set-path"):
			likelihoods[i] = 0.97
		case depth >= deepestUse || len(p.steps) > longestRecipe:
		case hasAny(f.item, ".body", "body.write", ".consume", "body.stream"):
			likelihoods[i] = 0.7
		case hasAny(f.item, "fields.append"):
			likelihoods[i] = 0.5
		case hasAny(f.item, "fields.set"):
			likelihoods[i] = 0.2
		case strings.HasSuffix(f.item, ".write"):
			likelihoods[i] = 0.8
		default:
			likelihoods[i] = min(0.8/float64(len(users)), 0.25)
		}
	}
	p.prepare(k)
	for _, i := range p.Perm(len(users)) {
		if p.chance(likelihoods[i]) && p.has[k] {
			p.add(users[i], depth+1, true)
		}
	}
	if depth == 0 && p.chance(p.tidiness) {
		p.addFirst(k, "drop")
	}
}

// prepare mostly waits for what must be ready before it is of any use.
func (p *planner) prepare(k kind) {
	switch name := p.resourceNames[k]; {
	case name == "tcp-socket" && p.chance(0.8):
		if p.addFirst(k, "tcp-socket.connect") || !p.addFirst(k, "start-connect") {
			return
		}
		fallthrough
	case name == "future-incoming-response" && p.chance(0.5):
		p.addFirst(k, ".subscribe")
		p.addFirst(p.kindsMadeBy(p.steps[len(p.steps)-1].function)[0], "pollable.block")
	}
}

// addFirst plans a bare call of the first method of a kind with this in its name, and reports whether there is one.
func (p *planner) addFirst(k kind, part string) bool {
	at := slices.IndexFunc(p.users[k], func(f *function) bool { return strings.Contains(f.item, part) })
	if at >= 0 {
		p.add(p.users[k][at], deepestDetour, true)
	}
	return at >= 0
}

func hasAny(text string, parts ...string) bool {
	return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(text, part) })
}

// encode chooses the arguments of a call.
func (p *planner) encode(f *function) *step {
	e := &encoder{planner: p, step: &step{function: f, command: make([]byte, commandHead)}, dataAt: p.nextData}
	mostFlat, results := component.MaxFlatParams, uint64(resultsAt)
	if f.startsSubtask {
		mostFlat = component.MaxFlatAsyncParams
	}
	arguments := len(f.Params.Flat)
	if arguments <= mostFlat {
		e.value(f.Params, place{argumentsOffset, true})
	} else {
		offset := e.allocate(int(f.Params.Size))
		e.value(f.Params, place{offset, false})
		e.put(place{argumentsOffset, true}, 8, e.addressOf(offset))
		arguments = 1
	}
	e.put(place{argumentsOffset + 8*arguments, true}, 8, results)
	e.put(place{offset: 0}, 4, uint64(f.index))
	e.put(place{offset: 4}, 4, uint64(e.dataAt))
	if p.nextData += (len(e.command) + 7) &^ 7; p.nextData > dataEnd-2<<20 {
		p.nextData = dataAt
	}
	return e.step
}
