package ns

// A BindFlag says how a bind or mount joins what is already there.
type BindFlag uint8

// Replace, Before or After may be combined with Create.
const (
	Replace BindFlag = 0
	Before  BindFlag = 1 // -b: first in the union
	After   BindFlag = 2 // -a: last in the union
	Create  BindFlag = 4 // -c: new files may be made in it
)

// String returns f as a command's flag, as "-bc".
func (f BindFlag) String() string {
	text := "-"
	for i, letter := range "bac" {
		if f&(1<<i) != 0 {
			text += string(letter)
		}
	}
	return text
}
