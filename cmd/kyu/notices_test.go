package main

import "testing"

func TestWarningsAboutLabels(t *testing.T) {
	t.Parallel()
	m := start(t)
	alice, file := m.user(t, "alice"), write(t, t.TempDir()+"/file", "hush")
	alice.run("mkdir", "-l", "alice|owner", "/store/team")
	alice.run("cp", file, ":/home")
	alice.refused(0, "/home/file .* is shared by its new place: it gets the label read=alice.owner", "mv", "/home/file", "/store/team")
	alice.refused(0, "names Owner, who is not a known user; did you mean owner", "mkdir", "-l", "alice|Owner", "/store/typo")
	alice.refused(0, "names carol, who is not a known user", "cp", "-l", "read=carol", file, ":/store")
	alice.refused(exitFailure, "names carol, who is not a known user", "relabel", "alice|carol", "/store/team")
	alice.refused(exitFailure, "you could not read it afterwards", "mv", "-l", "read=owner", "/store/team/file", "/store/team/file")
	alice.run("relabel", "-f", "alice|carol", "/store/team")
	alice.want("read=alice|carol write=alice|carol\n", "label", "/store/team/file")
}
