package wrap

// additions are declarations for the end of an instance type, where they shift
// no index that is in use.
type additions struct {
	to        *instanceType
	text      []byte
	typeCount int
	exported  map[string]bool
}

func (a *additions) declareType(definition []byte) valType {
	a.text = append(append(a.text, declType), definition...)
	a.typeCount++
	return valType(len(a.to.types) + a.typeCount - 1)
}

// lookup returns the parts of a type that must have this shape.
func (a *additions) lookup(t valType, op byte, parts int) []valType {
	def := at(a.to.types, int(t))
	require(def.op == op && len(def.parts) == parts)
	return def.parts
}

func (a *additions) requireBytes(t valType) { require(a.lookup(t, opList, 1)[0] == u8Type) }

// declareTwin copies a function's type with a span in place of its list<u8>.
func (a *additions) declareTwin(original, twin string, reads bool) {
	if a.exported[twin] {
		return
	}
	a.exported[twin] = true
	index, declared := a.to.functions[original]
	require(declared)
	signature := a.lookup(valType(index), opFunc, 3)
	self, param, result := signature[0], signature[1], signature[2]
	sides := a.lookup(result, opResult, 2)
	require(sides[1] != noType)

	span := a.declareType(appendType(appendType([]byte{opTuple, 2}, u32Type), u32Type))
	if reads {
		a.requireBytes(sides[0])
		result = a.declareType(appendType(append(appendType([]byte{opResult, 1}, span), 1), sides[1]))
	} else {
		a.requireBytes(param)
		param = span
	}
	function := appendType(appendName([]byte{opFunc, 2}, "stream"), self)
	function = appendType(appendName(function, "bytes"), param)
	typ := a.declareType(appendType(append(function, 0), result))

	a.text = appendName(append(a.text, declExport, 0), twin)
	a.text = appendNumber(append(a.text, byte(sortFunc)), int(typ))
}
