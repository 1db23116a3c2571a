package wit

// These let a [Func] be written by hand. The few functions that run for every
// chunk of a body are, because reflection leaves garbage behind each call.

// Handle reads a resource of type T.
func Handle[T Resource](d *Decoder) T {
	d.expect(kindResource)
	resource, ok := d.anyResource().(T)
	require(ok)
	return resource
}

// U64 reads a u64.
func (d *Decoder) U64() uint64 {
	d.expect(kindU64)
	return d.integer()
}

// Pair reads a tuple<u32, u32>.
func (d *Decoder) Pair() (first, second uint32) {
	d.expect(kindTuple)
	require(d.count() == 2)
	d.expect(kindU32)
	first = uint32(d.integer())
	d.expect(kindU32)
	return first, uint32(d.integer())
}

// Result starts a result. If it returns true, the caller writes the payload.
func (e *Encoder) Result(err error, hasPayload bool) bool {
	if err != nil {
		e.failure(err)
		return false
	}
	e.result(true)
	return e.flag(hasPayload)
}

// U64 writes a u64.
func (e *Encoder) U64(n uint64) { e.integer(kindU64, n) }

// Pair writes a tuple<u32, u32>.
func (e *Encoder) Pair(first, second uint32) {
	e.head(kindTuple, 2)
	e.integer(kindU32, uint64(first))
	e.integer(kindU32, uint64(second))
}
