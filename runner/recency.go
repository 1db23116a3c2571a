package runner

import (
	"container/list"
	"sync"
)

// recency orders the lazy modules that are in memory by their last request.
type recency struct {
	mu       sync.Mutex
	order    list.List // of *module, latest first
	elements map[*module]*list.Element
}

// use puts m first and unloads the module that falls past limit.
func (r *recency) use(m *module, limit int) {
	r.mu.Lock()
	if element := r.elements[m]; element != nil {
		r.order.MoveToFront(element)
		r.mu.Unlock()
		return
	}
	if r.elements == nil {
		r.elements = map[*module]*list.Element{}
	}
	r.elements[m] = r.order.PushFront(m)
	var oldest *module
	if r.order.Len() > limit {
		oldest = r.order.Remove(r.order.Back()).(*module)
		delete(r.elements, oldest)
	}
	r.mu.Unlock()
	if oldest != nil {
		oldest.unload()
	}
}
