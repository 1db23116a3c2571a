package fts4

import "bytes"

// lookUp returns the doclist of a term, or of all terms with a prefix. It reads only the index of whole terms, which
// has everything that the prefix indexes have.
func (t *table) lookUp(term queryTerm) []byte {
	temporary := t.temporary
	isWanted := func(found []byte) bool {
		return bytes.HasPrefix(found, term.text) && (term.isPrefix || len(found) == len(term.text))
	}
	// The unions are made as in a merge sort: each place has that of twice as many terms as the one before, or nil.
	var unions [64][]byte
	for _, doclist := range t.terms(t.openSegments(0, levelsPerIndex-1, term.text), false, isWanted) {
		if !term.isPrefix {
			unions[0] = doclist
			break
		}
		place := 0
		for doclist = t.clone(doclist); unions[place] != nil; place++ {
			doclist, unions[place] = t.unite(doclist, unions[place]), nil
		}
		unions[place] = doclist
	}
	var all []byte
	for place := range unions {
		all, unions[place] = t.unite(all, unions[place]), nil
	}
	t.temporary = temporary + cap(all)
	return all
}

// unite returns the union of two doclists, either of which may be nil. The caller must not use or free them afterwards.
func (t *table) unite(a, b []byte) []byte {
	if a == nil {
		return b
	} else if b == nil {
		return a
	}
	union := t.combine([][]byte{a, b}, false, appendUnion)
	t.free(a)
	t.free(b)
	return union
}

// find sets the doclist of a phrase.
func (t *table) find(phrase *node) {
	for i, term := range phrase.terms {
		before, found := phrase.doclist, t.lookUp(term)
		if phrase.doclist = found; i == 0 && !term.isFirst && phrase.column == anyColumn {
			continue
		}
		phrase.doclist = t.combine([][]byte{before, found}, false, func(to []byte, lists [][]byte) []byte {
			previous := readPositions(lists[0])
			return appendKept(to, lists[1], func(at position) bool {
				isInPlace := (phrase.column == anyColumn || at.column() == phrase.column) && (!term.isFirst || at.token() == 0)
				return isInPlace && (i == 0 || previous.seek(at-1) == at-1)
			})
		})
		t.free(before)
		t.free(found)
	}
	oversized := phrase.doclist
	phrase.doclist = t.clone(oversized)
	t.free(oversized)
}

// A search goes through the rows that match a query, in the order of their docids.
type search struct {
	*table
	root    *node
	phrases []*node
	// readers has one for the doclist of each phrase.
	readers []doclistReader
	// trimmed has a buffer for the hits of each phrase beside a NEAR.
	trimmed map[*node][]byte
}

func (t *table) newSearch(root *node) *search {
	s := &search{table: t, root: root, phrases: root.phrases(nil, true), trimmed: map[*node][]byte{}}
	for _, phrase := range s.phrases {
		s.readers = append(s.readers, readDoclist(phrase.doclist))
	}
	s.reserve(root, false)
	return s
}

// reserve allocates now what NEAR needs for any row, so that going through the rows takes no more memory.
func (s *search) reserve(n *node, isBesideNear bool) {
	switch {
	case n == nil:
	case n.kind != kindPhrase:
		s.reserve(n.left, n.kind == kindNear)
		s.reserve(n.right, n.kind == kindNear)
	case isBesideNear:
		longest := 0
		for r := readDoclist(n.doclist); !r.isDone; r.next() {
			longest = max(longest, len(r.positions))
		}
		s.trimmed[n] = s.allocate(longest)
	}
}

// next moves to the next row that matches, and sets the hits of each phrase.
func (s *search) next() (docid int64, ok bool) {
	for {
		s.checkInterrupt()
		if docid, ok = lowestDocid(s.readers); !ok {
			return 0, false
		}
		for i, phrase := range s.phrases {
			if phrase.hits = s.readers[i].seek(docid); phrase.hits != nil {
				s.readers[i].next()
			}
		}
		if s.matches(s.root) {
			return docid, true
		}
	}
}

func (s *search) matches(n *node) bool {
	switch n.kind {
	case kindPhrase:
		return len(n.hits) > 0
	case kindNear:
		isMatch := s.trimForward(n) && s.trimBackward(n)
		if !isMatch {
			for _, phrase := range n.phrases(nil, true) {
				phrase.hits = nil
			}
		}
		return isMatch
	}
	left, right := s.matches(n.left), s.matches(n.right)
	switch n.kind {
	case kindNot:
		return left && !right
	case kindAnd:
		return left && right
	}
	return left || right
}

// neighbor returns the phrase that stands directly before a NEAR.
func (n *node) neighbor() *node {
	if n.left.kind == kindNear {
		return n.left.right
	}
	return n.left
}

// trimForward goes through a chain of NEARs from the left, and keeps the hits that are near one of the phrase before.
func (s *search) trimForward(n *node) bool {
	return (n.left.kind != kindNear || s.trimForward(n.left)) && s.trim(n.right, n.neighbor(), n.distance)
}

// trimBackward does the same from the right, after which each hit that is left is part of a whole match.
func (s *search) trimBackward(n *node) bool {
	return s.trim(n.neighbor(), n.right, n.distance) && (n.left.kind != kindNear || s.trimBackward(n.left))
}

// trim keeps those hits of phrase that are within distance of one of other's, and reports whether any are left. It may
// write over the hits as it reads them, since what it keeps never takes more room than what it has read.
func (s *search) trim(phrase, other *node, distance int) bool {
	before, after := readPositions(other.hits), readPositions(other.hits)
	phrase.hits = appendKept(s.trimmed[phrase], phrase.hits, func(at position) bool {
		return before.seek(at-position(distance+len(phrase.terms))) < at || after.seek(at+1) <= at+position(distance+len(other.terms))
	})
	return len(phrase.hits) > 0
}
