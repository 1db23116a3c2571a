package fts4

import (
	"bytes"
	"strings"
)

// The rules of steps 2 to 4 of Porter's algorithm, as a suffix and its replacement. Only the first that matches is tried.
var (
	porterStep2 = strings.Fields(`ational:ate tional:tion enci:ence anci:ance izer:ize logi:log bli:ble alli:al entli:ent eli:e ousli:ous
		ization:ize ation:ate ator:ate alism:al iveness:ive fulness:ful ousness:ous aliti:al iviti:ive biliti:ble`)
	porterStep3 = strings.Fields(`icate:ic ative: alize:al iciti:ic ical:ic ful: ness:`)
	porterStep4 = strings.Fields(`al: ance: ence: er: ic: able: ible: ant: ement: ment: ent: ou: ism: ate: iti: ous: ive: ize:`)
)

// porter reduces English words to their stems. Of a long word that it cannot stem, it keeps the two ends.
func porter(text, buffer []byte) (start, end int, term []byte) {
	start, end = findWord(text, func(b byte) bool { return b == '_' || isSimpleWordByte(b) })
	term = appendLower(buffer, text[start:end])
	if len(term) >= 3 && len(term) <= 20 && !bytes.ContainsFunc(term, func(r rune) bool { return r < 'a' || r > 'z' }) {
		return start, end, append(term[:0], stem(string(term))...)
	}
	kept := 10
	if bytes.ContainsAny(term, "0123456789") {
		kept = 3
	}
	if len(term) > 2*kept {
		term = append(term[:kept], term[len(term)-kept:]...)
	}
	return start, end, term
}

func stem(word string) string {
	word = removeTense(replaceSuffix(word, []string{"sses:ss", "ies:i", "ss:ss", "s:"}, 0))
	if rest, ok := strings.CutSuffix(word, "y"); ok && hasVowel(rest) {
		word = rest + "i"
	}
	word = replaceSuffix(replaceSuffix(word, porterStep2, 1), porterStep3, 1)
	if strings.HasSuffix(word, "sion") || strings.HasSuffix(word, "tion") {
		word = replaceSuffix(word, []string{"ion:"}, 2)
	} else {
		word = replaceSuffix(word, porterStep4, 2)
	}
	if rest, ok := strings.CutSuffix(word, "e"); ok && (measure(rest) > 1 || measure(rest) == 1 && !endsShort(rest)) {
		word = rest
	}
	if strings.HasSuffix(word, "ll") && measure(word) > 1 {
		word = word[:len(word)-1]
	}
	return word
}

// removeTense handles the endings -eed, -ed and -ing, which is step 1b of Porter's algorithm.
func removeTense(word string) string {
	if strings.HasSuffix(word, "eed") {
		return replaceSuffix(word, []string{"eed:ee"}, 1)
	}
	rest, ok := strings.CutSuffix(word, "ing")
	if !ok {
		rest, ok = strings.CutSuffix(word, "ed")
	}
	switch last := len(rest) - 1; {
	case !ok || !hasVowel(rest):
		return word
	case strings.HasSuffix(rest, "at") || strings.HasSuffix(rest, "bl") || strings.HasSuffix(rest, "iz"):
		return rest + "e"
	case last > 0 && rest[last] == rest[last-1] && shape(rest)[last] == 'c' && !strings.Contains("lsz", rest[last:]):
		return rest[:last]
	case measure(rest) == 1 && endsShort(rest):
		return rest + "e"
	}
	return rest
}

func replaceSuffix(word string, rules []string, minMeasure int) string {
	for _, rule := range rules {
		suffix, replacement, _ := strings.Cut(rule, ":")
		if rest, ok := strings.CutSuffix(word, suffix); ok && measure(rest) >= minMeasure {
			return rest + replacement
		} else if ok {
			break
		}
	}
	return word
}

// shape has a c for each consonant of a word and a v for each vowel. A y after a consonant is a vowel.
func shape(word string) string {
	kinds := bytes.Repeat([]byte{'c'}, len(word))
	for i, letter := range word {
		if strings.ContainsRune("aeiou", letter) || letter == 'y' && i > 0 && kinds[i-1] == 'c' {
			kinds[i] = 'v'
		}
	}
	return string(kinds)
}

func measure(word string) int   { return strings.Count(shape(word), "vc") }
func hasVowel(word string) bool { return strings.Contains(shape(word), "v") }

func endsShort(word string) bool {
	return strings.HasSuffix(shape(word), "cvc") && !strings.Contains("wxy", word[len(word)-1:])
}
