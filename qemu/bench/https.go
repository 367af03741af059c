package main

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"regexp"

	"github.com/kyu-os/kyu/internal/host/emulator"
)

var linkPattern = regexp.MustCompile(`https://\S+`)

// webLogin logs a client in, and returns it with the address of /home.
func (t *trial) webLogin() (client *http.Client, home string) {
	link := must(url.Parse(linkPattern.FindString(t.run(t.ssh("web")))))
	link.Host = t.machine.Addr(emulator.WebPort)
	// The certificate is that of the machine which this trial has just made, on the loopback.
	client = &http.Client{Jar: must(cookiejar.New(nil)), Transport: &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}}}
	exchange(client, http.MethodGet, link.String(), nil, io.Discard)
	return client, "https://" + link.Host + "/files/home/"
}

func exchange(client *http.Client, method, address string, body io.Reader, to io.Writer) {
	request := must(http.NewRequest(method, address, body))
	response := must(client.Do(request))
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		check(fmt.Errorf("%s %s: %s", method, request.URL.Path, response.Status))
	}
	must(io.Copy(to, response.Body))
}

func httpsUp(t *trial, name string) float64 {
	data := must(os.ReadFile(t.local(name)))
	client, home := t.webLogin()
	return t.timed(func() { exchange(client, http.MethodPut, home+name, bytes.NewReader(data), io.Discard) })
}

func httpsDown(t *trial, name string) float64 {
	client, home := t.webLogin()
	f := must(os.Create(t.local(name)))
	defer f.Close()
	return t.timed(func() { exchange(client, http.MethodGet, home+name, nil, f) })
}
