package armory

import (
	"errors"
	"strings"

	"github.com/usbarmory/tamago/board/usbarmory/mk2"

	"github.com/kyu-os/kyu/boot"
)

type led struct {
	name string
	on   bool
}

func (l *led) set(on bool) {
	l.on = on
	mk2.LED(l.name, on) // it fails only for a name that it does not know
}

func (l *led) file() boot.File {
	return boot.File{Driver: "led", Name: "led" + l.name, Mode: 0o644, Read: l.read, Write: l.write}
}

func (l *led) read() (string, error) {
	if l.on {
		return "on\n", nil
	}
	return "off\n", nil
}

func (l *led) write(line string) error {
	switch strings.TrimSpace(line) {
	case "on", "1":
		l.set(true)
	case "off", "0":
		l.set(false)
	default:
		return errors.New("an LED is on or off")
	}
	return nil
}
