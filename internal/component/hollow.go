package component

// Hollow returns a component that [Decode] has accepted, without its core modules' code
// and data or any custom section. If each of those modules is valid, the two are both
// valid or both not, and this is far smaller.
func Hollow(binary []byte) (hollow []byte, err error) {
	defer catch(&err)
	return hollowComponent(newReader(binary)), nil
}

func hollowComponent(r *reader) []byte {
	const coreModule, component = 1, 4
	hollow := append([]byte{}, r.take(len(componentHeader))...)
	for !r.done() {
		switch id, content := r.section(); id {
		case sectionCustom:
		case coreModule:
			hollow = appendSection(hollow, id, hollowModule(content))
		case component:
			hollow = appendSection(hollow, id, hollowComponent(content))
		default:
			hollow = appendSection(hollow, id, content.rest())
		}
	}
	return hollow
}

func hollowModule(r *reader) []byte {
	const opUnreachable = 0
	hollow := append([]byte{}, r.take(len(moduleHeader))...)
	for !r.done() {
		switch id, content := r.section(); id {
		case sectionCustom, sectionData, sectionDataCount:
		case sectionCode:
			hollow = appendVector(hollow, id, min(content.u32(), maxModuleItems), func(b []byte, _ int) []byte { return append(b, 3, 0, opUnreachable, opEnd) })
		default:
			hollow = appendSection(hollow, id, content.rest())
		}
	}
	return hollow
}
