package plugin_test

import (
	"testing"

	"github.com/runner/runner/runner/plugin"
)

type resource = *plugin.Resource

func TestAGuestsResourcesAreOwnedAndChecked(t *testing.T) {
	in, c := instance(t, nil), t.Context()
	newCounter := bind[func(ctx, uint32) (resource, error)](in, "[constructor]counter")
	add := bind[func(ctx, resource, uint32) (uint32, error)](in, "[method]counter.add")
	finish := bind[func(ctx, resource) (uint32, error)](in, "[static]counter.finish")
	absorb := bind[func(ctx, resource, resource) error](in, "[method]counter.absorb")
	live := bind[func(ctx) (uint32, error)](in, "live-counters")

	a, b, closed := get(newCounter(c, 1)), get(newCounter(c, 20)), get(newCounter(c, 300))
	returns(live(c))(t, 3)
	is(t, closed.Close(c), nil)
	is(t, closed.Close(c), nil)
	is(t, absorb(c, a, b), nil)
	returns(live(c))(t, 1)

	is(t, second(add(c, closed, 1)), plugin.ErrClosed)
	is(t, second(add(c, b, 1)), plugin.ErrClosed)
	fails(t, second(add(c, nil, 1)), "nil")
	fails(t, second(add(c, &plugin.Resource{}, 1)), "another instance")
	fails(t, second(add(c, get(bind[func(ctx) (resource, error)](in, "[constructor]token")(c)), 1)), "another type")
	foreign := get(bind[func(ctx, uint32) (resource, error)](instance(t, nil), "[constructor]counter")(c, 0))
	fails(t, second(add(c, foreign, 1)), "another instance")
	returns(finish(c, a))(t, 21)
	returns(live(c))(t, 0)

	last := get(newCounter(c, 0))
	traps(t, in, absorb(c, last, last), "both lent and given away")
	is(t, last.Close(c), nil)
}

type file struct {
	name   string
	closes int
}

func (f *file) Name() string { return f.name }

func (f *file) Close() error {
	if f.closes++; f.name == "panics" {
		panic("in Close")
	}
	return nil
}

func TestTheHostsResourcesAreClosedOnceTheGuestLetsGo(t *testing.T) {
	var opened *file
	p, c := load(t, plugin.Config{Imports: imports{
		host + "[constructor]file": func(name string) *file {
			opened = &file{name: name}
			return opened
		},
		host + "[method]file.name": (*file).Name,
	}}), t.Context()
	in := get(p.NewInstance(c))
	keep, giveBack := bind[func(ctx, *file) error](in, "keep"), bind[func(ctx) (*file, error)](in, "give-back")
	fails(t, in.Bind("keep", new(func(ctx, *int) error)), "*plugin_test.file in another of the imports")
	fails(t, keep(c, nil), "the resource file is nil")

	returns(bind[func(ctx, string) (string, error)](in, "open-and-drop")(c, "made"))(t, "made")
	lent, returned, kept, panics := &file{name: "lent"}, &file{}, &file{}, &file{name: "panics"}
	returns(bind[func(ctx, *file) (string, error)](in, "name-of")(c, lent))(t, "lent")
	is(t, keep(c, returned), nil)
	if got, err := giveBack(c); got != returned {
		t.Errorf("got %p and %v, want %p", got, err, returned)
	}
	returns(giveBack(c))(t, nil)
	is(t, keep(c, panics), nil)
	is(t, keep(c, kept), nil)
	in.Close()
	is(t, p.Shutdown(c), nil)
	returns([]int{opened.closes, lent.closes, returned.closes, panics.closes, kept.closes}, nil)(t, []int{1, 0, 0, 1, 1})
}

func TestAResourceThatComesTooLateIsClosed(t *testing.T) {
	var in *plugin.Instance
	late := &file{}
	in = instance(t, imports{host + "[constructor]file": func(string) *file {
		in.Close()
		return late
	}})
	is(t, second(bind[func(ctx, string) (string, error)](in, "open-and-drop")(t.Context(), "")), plugin.ErrClosed)
	returns(late.closes, nil)(t, 1)
}
