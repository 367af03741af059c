package ecm

func usbString(s string) []byte {
	d := []byte{byte(2 + 2*len(s)), 3}
	for _, c := range []byte(s) {
		d = append(d, c, 0)
	}
	return d
}

func conforming() Descriptors {
	return Descriptors{
		Device:    []byte{18, 1, 0, 2, 0xef, 2, 1, 64, 1, 0, 1, 0, 0, 1, 0, 1, 0, 1},
		Qualifier: []byte{10, 6, 0, 2, 0xef, 2, 1, 64, 1, 0},
		Configuration: []byte{
			9, 2, 88, 0, 2, 1, 0, 0x80, 250, // at 0
			8, 11, 0, 2, 2, 6, 0, 0, // 9: association
			9, 4, 0, 0, 1, 2, 6, 0, 0, // 17: control
			5, 0x24, 0, 0x20, 1, // 26: header
			5, 0x24, 6, 0, 1, // 31: union
			13, 0x24, 15, 2, 0, 0, 0, 0, 0xea, 5, 0, 0, 0, // 36: Ethernet
			7, 5, 0x82, 3, 16, 0, 9, // 49
			9, 4, 1, 0, 0, 10, 0, 0, 0, // 56: data, idle
			9, 4, 1, 1, 2, 10, 0, 0, 0, // 65: data
			7, 5, 0x81, 2, 0, 2, 0, // 74
			7, 5, 0x01, 2, 0, 2, 0, // 81
		},
		Strings: [][]byte{{4, 3, 9, 4}, usbString("Kyu"), usbString("02AB00C0FFEE"), usbString("02ab00c0ffee")},
	}
}
