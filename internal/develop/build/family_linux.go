//go:build !portable

package build

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
)

// familyOf returns the processes in a leader's session and all of their descendants, unless they are in its group. Tools
// such as timeout give their children a group of their own.
func familyOf(leader int) (strays []int) {
	entries, _ := os.ReadDir("/proc")
	children, groups := map[int][]int{}, map[int]int{}
	var family []int
	for _, entry := range entries {
		id, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// The process's name comes before these fields, and may hold anything.
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		var state string
		var parent, group, session int
		if _, err := fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent, &group, &session); err != nil {
			continue
		}
		if groups[id] = group; session == leader {
			family = append(family, id)
		} else {
			children[parent] = append(children[parent], id)
		}
	}
	for i := 0; i < len(family); i++ {
		family = append(family, children[family[i]]...)
	}
	return slices.DeleteFunc(family, func(id int) bool { return groups[id] == leader })
}
