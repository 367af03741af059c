// The pages work without this script, except for uploads. It only ever writes text into them, never markup.
"use strict";

const byId = id => document.getElementById(id);
const all = selector => [...document.querySelectorAll(selector)];

// Every page

// keepHistoryTrue makes the Back button ask for a page afresh. It would otherwise show what was so, or offer to post a form again.
function keepHistoryTrue() {
	history.replaceState(null, "", location.href);
	addEventListener("pageshow", event => event.persisted && location.reload());
}

// submitOnce ignores the second click of a double click. A page that is still here a little later takes clicks again.
function submitOnce(event) {
	const form = event.target;
	if (form.method !== "post" || event.submitter?.hasAttribute("data-stays")) {
		return;
	}
	if (form.ariaBusy) {
		event.preventDefault();
		return;
	}
	form.ariaBusy = "true";
	setTimeout(() => form.ariaBusy = null, 5000);
	if (form.elements.now) {
		form.elements.now.value ||= Math.floor(Date.now() / 1000);
	}
}

// showLocalTimes shortens each time to its hour if it is today's, and otherwise to its date.
function showLocalTimes() {
	const today = new Date().toDateString();
	for (const time of all("time")) {
		const when = new Date(time.dateTime);
		const hour = {timeStyle: "short"}, day = {dateStyle: "medium"};
		time.title = when.toLocaleString();
		time.textContent = when.toLocaleString(undefined, time.matches(".exact") ? {...day, ...hour} : when.toDateString() === today ? hour : day);
	}
}

// showAfresh loads the page again from its top, where the notices are.
function showAfresh() {
	history.scrollRestoration = "manual";
	scrollTo(0, 0);
	location.reload();
}

function element(tag, properties, ...children) {
	const made = Object.assign(document.createElement(tag), properties);
	made.append(...children);
	return made;
}

// Selecting files

// watchSelection shows only the buttons that can be used on all that is ticked.
function watchSelection() {
	const boxes = all("tbody input");
	const everything = byId("select-all");
	const update = () => {
		const ticked = boxes.filter(box => box.checked);
		everything.checked = ticked.length === boxes.length;
		everything.indeterminate = ticked.length > 0 && ticked.length < boxes.length;
		for (const button of all(".actions button")) {
			button.disabled = ticked.length === 0;
			button.hidden = ticked.length > 1 && "single" in button.dataset || ticked.some(box => !box.dataset.can.includes(button.dataset.needs));
		}
		byId("selected").textContent = ticked.length === 0 ? "Nothing selected" : `${ticked.length} selected`;
	};
	everything.addEventListener("change", () => boxes.forEach(box => box.checked = everything.checked));
	byId("listing").addEventListener("change", update);
	addEventListener("pageshow", update);
	update();
}

// keepSharingWhole makes the ticks agree: who may change a thing may read it.
function keepSharingWhole(event) {
	const [reads, writes] = event.currentTarget.querySelectorAll("input");
	reads.checked ||= event.target === writes && writes.checked;
	writes.checked &&= reads.checked;
	byId("shared").checked = true;
}

// Jobs

async function followJob() {
	const answer = await fetch(byId("job").action + "&poll").catch(() => null);
	if (byId("job").ariaBusy) { // Stop has been pressed. The report is shown once, so only one request may go for it.
		return;
	}
	if (answer && answer.status !== 200) {
		byId("job").inert = true;
		location.reload();
		return;
	}
	const progress = await answer?.json() ?? {Words: "The machine does not answer. Check its cable.", Fraction: -1};
	byId("job-status").textContent = progress.Words;
	if (progress.Fraction >= 0) {
		byId("job-progress").value = progress.Fraction;
	}
	setTimeout(followJob, 500);
}

// The keyboard

// stepThroughRows lets the arrow keys go from a row to the same control in the next.
function stepThroughRows(event) {
	const row = event.target.closest("tbody tr");
	const next = {ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling}[event.key];
	if (next) {
		event.preventDefault();
		next.querySelector(event.target.tagName)?.focus();
	}
}

function handleKey(event) {
	stepThroughRows(event);
	if (event.key === "Escape") {
		document.querySelector("[data-cancel]")?.click();
	} else if (event.key === "Delete" && event.target.closest("#listing")) {
		document.querySelector(".actions .danger:not([hidden])")?.click();
	} else if (document.querySelector("footer small") && !event.altKey && !event.metaKey) {
		document.querySelector({ArrowLeft: "[rel=prev]", ArrowRight: "[rel=next]"}[event.key] ?? ":not(*)")?.click();
	}
}

// selectStem selects a name without its extension, which a renaming usually keeps.
function selectStem(input) {
	const dot = input.value.lastIndexOf(".");
	input.setSelectionRange(0, dot > 0 ? dot : input.value.length);
}

// Uploads. An item is a file and its path from this folder; one without a file is a folder.

// A file above this size is not sent until the server has said whether its name is taken.
const askFirstSize = 1 << 20;
const noAnswer = 0, found = 200, created = 201, replaced = 204, loggedOut = 401, inTheWay = 409, nameTaken = 412, locked = 423;

// batch is the uploads in progress, or null. Nothing of one batch carries over to the next.
let batch = null;

const counted = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;

// send makes one request, and resolves with its status and its text.
function send(method, url, headers, body, onProgress) {
	return new Promise(resolve => {
		const request = new XMLHttpRequest();
		request.open(method, url);
		Object.entries(headers).forEach(([name, value]) => request.setRequestHeader(name, value));
		request.upload.onprogress = event => onProgress?.(event.loaded, request);
		request.onloadend = () => resolve({status: request.status, text: request.responseText});
		request.send(body);
	});
}

// askAboutName resolves with "skip", "both" or "replace".
async function askAboutName(path) {
	if (batch.taken) {
		return batch.taken;
	}
	const dialog = byId("replace");
	byId("replace-name").textContent = path;
	byId("replace-all").checked = false;
	dialog.returnValue = "";
	dialog.showModal();
	await new Promise(resolve => dialog.addEventListener("close", resolve, {once: true}));
	if (byId("replace-all").checked) {
		batch.taken = dialog.returnValue;
	}
	return dialog.returnValue || "skip";
}

function showProgress(item, bytes) {
	const progress = byId("upload-progress");
	progress.max = batch.total + batch.count; // so that empty files count too
	progress.value = batch.sent + batch.done + bytes;
	const percent = Math.floor(100 * progress.position);
	byId("upload-status").textContent = `Uploading ${batch.done + 1} of ${batch.count}, ${percent}%: ${item.path}`;
}

// put sends a file. If it is stopped or gets no answer, the last byte may have arrived all the same.
// So then the machine is asked what happened, and drops the file if it is not too late.
async function put(item, url, taken) {
	const transfer = "transfer=" + crypto.randomUUID();
	const headers = {"Last-Modified": new Date(item.file.lastModified).toUTCString()};
	if (!taken) {
		headers["If-None-Match"] = "*";
	}
	const stopped = new Promise(resolve => batch.interrupt = () => resolve({status: noAnswer}));
	const onProgress = (bytes, request) => batch?.isStopped ? request.abort() : batch && showProgress(item, bytes);
	const answer = await Promise.race([stopped, send("PUT", `${url}?${transfer}&taken=${taken}`, headers, item.file, onProgress)]);
	if (answer.status !== noAnswer) {
		return answer;
	}
	const settled = await send("POST", "/settle?" + transfer, {});
	if (settled.status !== found) {
		return {status: settled.status, isInDoubt: true};
	}
	return settled.text === "stored" ? {status: created} : {status: inTheWay, text: batch.isStopped ? "" : `“${item.path}” broke off on its way, and nothing of it was kept. Upload it again.`};
}

// uploadItem resolves with the server's answer, or with null if the item is skipped.
async function uploadItem(item) {
	const url = byId("upload").dataset.into + "/" + item.path.split("/").map(encodeURIComponent).join("/");
	if (!item.file) {
		return send("PUT", url + "/", {});
	}
	const looked = item.file.size > askFirstSize ? await send("HEAD", url, {}) : null;
	if (batch.isStopped || looked?.status === loggedOut) {
		return {status: looked.status === loggedOut ? loggedOut : inTheWay};
	}
	if (looked?.status !== found) {
		const answer = await put(item, url, "");
		if (answer.status !== nameTaken) {
			return answer;
		}
	}
	const taken = await askAboutName(item.path);
	return taken === "skip" ? null : put(item, url, taken);
}

// record notes what became of an item. It ends the batch if the rest would fail in the same way.
function record(item, answer) {
	const cause = {[noAnswer]: "The machine does not answer. Check its cable.", [loggedOut]: "Your session has ended. Log in again."}[answer?.status];
	if (!answer) {
		batch.skipped.push(item.path);
	} else if ([created, replaced].includes(answer.status)) {
		batch[item.file ? "files" : "folders"]++;
	} else if (answer.isInDoubt) {
		batch.troubles.push(`${cause ?? ""} Then look whether “${item.path}” has arrived. It is either all there, or not at all.`);
	} else {
		batch.left.push(item.path);
		batch.troubles.push(cause ?? answer.text);
	}
	if (cause || answer?.status === locked) {
		batch.isCutOff = true;
	}
}

// sumUp returns what was done and what was not.
function sumUp() {
	const some = paths => paths.slice(0, 10).map(path => `“${path}”`).join(", ") + (paths.length > 10 ? ` and ${paths.length - 10} more` : "");
	const left = [...batch.left, ...batch.queue.map(item => item.path)];
	const stored = [batch.files && counted(batch.files, "file"), batch.folders && counted(batch.folders, "folder")].filter(Boolean).join(" and ");
	const troubles = [...new Set(batch.troubles.filter(Boolean))].slice(0, 10);
	return {
		kind: left.length + troubles.length > 0 ? "warning" : "notice",
		text: (batch.isStopped && left.length > 0 ? "Stopped. " : "") + (stored ? `Uploaded ${stored}, now safe on the card.` : "Nothing was uploaded."),
		details: [
			left.length > 0 && `Not uploaded: ${some(left)}.`,
			batch.skipped.length > 0 && `Skipped, since the name is taken: ${some(batch.skipped)}.`,
			...troubles, batch.caveat,
		].filter(Boolean),
	};
}

function showReport({kind, text, details}) {
	const lines = details.map(line => element("li", {}, line));
	byId("main").prepend(element("div", {id: "upload-report", className: kind, role: "status"}, element("p", {}, text), element("ul", {}, ...lines)));
}

async function runUploads() {
	while (batch.queue.length > 0 && !batch.isStopped && !batch.isCutOff) {
		const item = batch.queue.shift();
		showProgress(item, 0);
		record(item, await uploadItem(item));
		batch.sent += item.file?.size ?? 0;
		batch.done++;
	}
	const report = sumUp(), isCutOff = batch.isCutOff;
	batch = null;
	if (isCutOff) { // the folder cannot be shown afresh
		byId("upload").hidden = true;
		showReport(report);
		byId("upload-report").append(element("a", {className: "button", href: location.href}, "Continue"));
		return;
	}
	sessionStorage.report = JSON.stringify(report);
	showAfresh();
}

function enqueue(items, troubles, caveat) {
	const isNew = !batch;
	batch ??= {queue: [], total: 0, sent: 0, count: 0, done: 0, files: 0, folders: 0, skipped: [], left: [], troubles: []};
	batch.caveat ||= caveat;
	batch.troubles.push(...troubles);
	for (const item of items) {
		batch.queue.push(item);
		batch.total += item.file?.size ?? 0;
		batch.count++;
	}
	byId("upload").hidden = false;
	byId("upload-report")?.remove();
	if (isNew) {
		runUploads();
	}
}

function stopUploads() {
	if (batch) {
		batch.isStopped = true;
		batch.interrupt?.();
	}
}

// collect adds to items a dropped file, or a dropped folder with all that is in it.
async function collect(entry, path, items, troubles) {
	try {
		if (entry.isFile) {
			items.push({path, file: await new Promise((resolve, reject) => entry.file(resolve, reject))});
			return;
		}
		items.push({path});
		const reader = entry.createReader();
		const readSome = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
		for (let some = await readSome(); some.length > 0; some = await readSome()) {
			for (const child of some) {
				await collect(child, path + "/" + child.name, items, troubles);
			}
		}
	} catch (error) {
		troubles.push(`“${path}” was left out, since this computer cannot read it.`);
	}
}

async function uploadDropped(transfer) {
	// The browser takes these away once the event is over, so all are fetched before the first wait.
	const dropped = [...transfer.items].filter(item => item.kind === "file").map(item => [item.webkitGetAsEntry(), item.getAsFile()]);
	const items = [], troubles = [];
	for (const [entry, file] of dropped) {
		if (entry) {
			await collect(entry, entry.name, items, troubles);
		} else {
			items.push({path: file.name, file});
		}
	}
	enqueue(items, troubles);
}

function offerUploads() {
	for (const button of all("[data-pick]")) {
		const input = byId(button.dataset.pick);
		button.addEventListener("click", () => input.click());
		input.addEventListener("change", () => {
			const caveat = input.webkitdirectory && "If there were empty folders, the browser has not passed them on. To keep those too, drag the folder onto this page.";
			enqueue([...input.files].map(file => ({path: file.webkitRelativePath || file.name, file})), [], caveat);
			input.value = "";
		});
	}
	const onFiles = (type, handle) => addEventListener(type, event => {
		if (event.dataTransfer.types.includes("Files")) {
			event.preventDefault();
			handle(event);
		}
	});
	onFiles("dragover", () => byId("drop").hidden = false);
	onFiles("dragleave", event => byId("drop").hidden = !event.relatedTarget);
	onFiles("drop", event => {
		byId("drop").hidden = true;
		uploadDropped(event.dataTransfer);
	});
	byId("upload-stop").addEventListener("click", stopUploads);
	addEventListener("beforeunload", event => {
		if (batch) {
			event.preventDefault();
		}
	});
}

// Updates

async function sendBundle(event) {
	event.preventDefault();
	const bundle = byId("bundle").files[0];
	const progress = Object.assign(byId("update-progress"), {hidden: false, max: bundle.size || 1, value: 0});
	event.submitter.disabled = true;
	const headers = {"Kyu-Passphrase": encodeURIComponent(event.target.elements.proof?.value ?? "")};
	const answer = await send("PUT", byId("force").checked ? "/update?force" : "/update", headers, bundle, bytes => progress.value = bytes);
	if (answer.status === created) {
		showAfresh();
		return;
	}
	if (answer.status === noAnswer) { // a refusal can cut a long request short
		answer.status = (await send("HEAD", "/account", {})).status;
		answer.text = "The update broke off on its way. Load this page again to see whether it is installed.";
	}
	const reasons = {[noAnswer]: "The machine does not answer. Check its cable.", [loggedOut]: "Your session has ended. Log in again."};
	Object.assign(byId("update-failure"), {hidden: false, textContent: reasons[answer.status] ?? answer.text});
	progress.hidden = true;
	event.submitter.disabled = false;
}

keepHistoryTrue();
showLocalTimes();
addEventListener("submit", submitOnce);
addEventListener("keydown", handleKey);
byId("update")?.addEventListener("submit", sendBundle);
all("[data-select-stem]").forEach(selectStem);
all(".person").forEach(row => row.addEventListener("change", keepSharingWhole));
if (byId("select-all")) {
	watchSelection();
}
if (byId("upload")) {
	offerUploads();
}
if (byId("job")) {
	followJob();
}
if (sessionStorage.report && byId("main")) {
	showReport(JSON.parse(sessionStorage.report));
	delete sessionStorage.report;
}
