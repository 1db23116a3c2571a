package setting

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

func readDotenv(t *testing.T, text string) (DotenvValue, []string, error) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile(".env", []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	values, notices, err := Dotenv(".env", "APP_", os.LookupEnv)
	return values["APP_A"], notices, err
}

func TestDotenvIsReadAsSpinReadsIt(t *testing.T) {
	t.Setenv("OUTER", "process")
	for text, want := range map[string]string{
		"B=1\nAPP_A=${B}/$B/x":                   "1/1/x",
		"B_C=1\nB=2\nAPP_A=\"${B_C} $B_C\"":      "1 2_C",
		"OUTER=file\nAPP_A=${OUTER}":             "process",
		"B='${OUTER}'\nAPP_A=${B}":               "${OUTER}",
		"B=1\nB=${B}2\nAPP_A=$B\nB=3":            "12",
		`APP_A='${OUTER} \n'`:                    `${OUTER} \n`,
		`APP_A="\${OUTER}\n\t\\\#"`:              "${OUTER}\n\t\\\\#",
		`APP_A=My\ App\'s\ #1 # note`:            "My App's #1",
		`APP_A=C:\dir`:                           `C:\dir`,
		"TITLE=My\\ App\nAPP_A=1":                "1",
		"B=`date`\nC=pa$word\nD=\xe9\nAPP_A=1":   "1",
		"B=\"never closed\nAPP_A=\"1\"":          "1",
		"B=\"two\nAPP_A=lines\"\nAPP_B=$unknown": "",
	} {
		got, notices, err := readDotenv(t, text)
		if got != (DotenvValue{Text: want}) || notices != nil || err != nil {
			t.Errorf("%q: got %+v, %q, %v; want %q", text, got, notices, err, want)
		}
	}
}

func TestDotenvSaysWhatIsWrongAndQuotesNothing(t *testing.T) {
	t.Setenv("LATIN", "s3\xe9")
	for text, want := range map[string]string{
		"APP_A=a${s3cret}b":         "ab .env:1: a ${NAME} here names no variable that is set",
		"APP_A=pa$s3cret":           ".env:1: a $ here names no variable that is set",
		"APP_A=${s3cret":            ".env:1: a $ here names no variable that is set",
		"B=\"s3cret\n\nAPP_A=${B}":  ".env:1: a quote is not closed",
		"\nAPP_A=${LATIN}":          ".env:2: a variable that this value names is not UTF-8",
		"B='a\nb'\nAPP_A: s3cret":   ".env:3: this line is not KEY=VALUE",
		"APP_A=1\nsource s3cret.sh": ".env:2: this line is not KEY=VALUE; going on without it",
	} {
		value, notices, err := readDotenv(t, text)
		if value.Err != nil {
			value.Text = ""
		}
		if got := fmt.Sprintln(value.Text, value.Notice, value.Err, notices, err); !strings.Contains(got, want) || strings.Contains(got, "s3") {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestDotenvBoundsWhatAValueExpandsTo(t *testing.T) {
	doubled := func(times int) DotenvValue {
		value, _, _ := readDotenv(t, "B=x\nAPP_A=x\n"+strings.Repeat("APP_A=${APP_A}${APP_A}\n", times))
		return value
	}
	if got := doubled(20); got.Err != nil || len(got.Text) != maxExpanded {
		t.Errorf("at the limit: %d bytes, %v", len(got.Text), got.Err)
	}
	for _, times := range []int{21, 60} {
		if got := doubled(times); got.Err == nil || !strings.Contains(got.Err.Error(), ".env:23: the variables that this value names are over 1 MiB") {
			t.Errorf("over the limit: %v", got.Err)
		}
	}
}
