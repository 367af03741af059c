// The pages work without this script, except for uploads. It only ever writes text into them, never markup.
"use strict";

const byId = id => document.getElementById(id);
const all = selector => [...document.querySelectorAll(selector)];

// Times

// showLocalTimes shortens each time to its hour if it is today's, and otherwise to its date.
function showLocalTimes() {
	const today = new Date().toDateString();
	for (const time of all("time")) {
		const when = new Date(time.dateTime);
		time.title = when.toLocaleString();
		time.textContent = when.toLocaleString(undefined, when.toDateString() === today ? {timeStyle: "short"} : {dateStyle: "medium"});
	}
}

// Selecting files

function watchSelection() {
	const boxes = all("tbody input");
	const everything = byId("select-all");
	const update = () => {
		const count = boxes.filter(box => box.checked).length;
		everything.checked = count === boxes.length;
		everything.indeterminate = count > 0 && count < boxes.length;
		for (const button of all(".actions button")) {
			button.disabled = count === 0 || count > 1 && "single" in button.dataset;
		}
		byId("selected")?.replaceChildren(count === 0 ? "Nothing selected" : `${count} selected`);
	};
	everything.addEventListener("change", () => boxes.forEach(box => box.checked = everything.checked));
	byId("listing").addEventListener("change", update);
	addEventListener("pageshow", update);
	update();
}

// The keyboard

// stepThroughRows lets the arrow keys go from a row to the same control in the next.
function stepThroughRows(event) {
	const row = event.target.closest("tbody tr");
	const next = {ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling}[event.key];
	if (next) {
		event.preventDefault();
		next.querySelector(event.target.tagName).focus();
	}
}

function handleKey(event) {
	stepThroughRows(event);
	if (event.key === "Escape") {
		document.querySelector("[data-cancel]")?.click();
	} else if (event.key === "Delete" && event.target.closest("#listing")) {
		document.querySelector(".actions .danger")?.click();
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
const noAnswer = 0, created = 201, loggedOut = 401, nameTaken = 412, locked = 423;

const uploads = {queue: [], running: false, request: null, total: 0, sent: 0, count: 0, done: 0, replaceAll: null};

// send makes one request, and resolves with its status and its text.
function send(method, url, headers, body, onProgress) {
	return new Promise(resolve => {
		const request = uploads.request = new XMLHttpRequest();
		request.open(method, url);
		Object.entries(headers).forEach(([name, value]) => request.setRequestHeader(name, value));
		request.upload.onprogress = event => onProgress?.(event.loaded);
		request.onloadend = () => resolve({status: request.status, text: request.responseText});
		request.send(body);
	});
}

async function mayReplace(path) {
	if (uploads.replaceAll !== null) {
		return uploads.replaceAll;
	}
	const dialog = byId("replace");
	byId("replace-name").textContent = path;
	dialog.returnValue = "skip";
	dialog.showModal();
	await new Promise(resolve => dialog.addEventListener("close", resolve, {once: true}));
	const replace = dialog.returnValue === "replace";
	if (byId("replace-all").checked) {
		uploads.replaceAll = replace;
	}
	return replace;
}

function showProgress(item, bytes) {
	const progress = byId("upload-progress");
	progress.max = uploads.total + uploads.count; // so that empty files count too
	progress.value = uploads.sent + uploads.done + bytes;
	const percent = Math.floor(100 * progress.position);
	byId("upload-status").textContent = `Uploading ${uploads.done + 1} of ${uploads.count}, ${percent}%: ${item.path}`;
}

// uploadItem resolves with the server's answer, or with null if the user would rather keep the old file.
async function uploadItem(item) {
	const into = byId("upload").dataset.into.replace(/\/$/, "");
	const url = into + "/" + item.path.split("/").map(encodeURIComponent).join("/");
	const put = headers => send("PUT", url, headers, item.file, bytes => showProgress(item, bytes));
	if (!item.file) {
		return send("PUT", url + "/", {});
	}
	const isKnownTaken = item.file.size > askFirstSize && (await send("HEAD", url, {})).status === 200;
	if (!isKnownTaken) {
		const answer = await put({"If-None-Match": "*"});
		if (answer.status !== nameTaken) {
			return answer;
		}
	}
	return await mayReplace(item.path) ? put({}) : null;
}

function complain(sentence) {
	const line = document.createElement("li");
	line.textContent = sentence;
	byId("upload-failures").append(line);
}

function reportFailure(item, answer) {
	if (answer.status === noAnswer) {
		complain(`${item.path} was not uploaded: the upload was stopped, or the machine did not answer.`);
	} else if (answer.status === loggedOut) {
		complain(`${item.path} was not uploaded: the session has ended. Log in again.`);
	} else {
		complain(answer.text);
	}
	if ([noAnswer, loggedOut, locked].includes(answer.status)) { // the rest would fail in the same way
		uploads.queue = [];
	}
}

async function runUploads() {
	let stored = 0;
	while (uploads.queue.length > 0) {
		const item = uploads.queue.shift();
		showProgress(item, 0);
		const answer = await uploadItem(item);
		if (answer?.status === created) {
			stored++;
		} else if (answer) {
			reportFailure(item, answer);
		}
		uploads.sent += item.file?.size ?? 0;
		uploads.done++;
	}
	uploads.running = false;
	if (!byId("upload-failures").hasChildNodes()) {
		location.replace(location.pathname + (stored > 0 ? "?done=uploaded" : ""));
		return;
	}
	byId("upload-status").textContent = `Uploaded ${stored} of ${uploads.count}.`;
	byId("upload-stop").textContent = "Close";
}

function enqueue(items) {
	if (!uploads.running) {
		Object.assign(uploads, {total: 0, sent: 0, count: 0, done: 0, replaceAll: null});
	}
	for (const item of items) {
		uploads.queue.push(item);
		uploads.total += item.file?.size ?? 0;
		uploads.count++;
	}
	byId("upload").hidden = false;
	byId("upload-stop").textContent = "Stop";
	if (!uploads.running) {
		uploads.running = true;
		runUploads();
	}
}

function stopUploads() {
	if (!uploads.running) {
		location.replace(location.pathname);
		return;
	}
	uploads.queue = [];
	uploads.request?.abort();
}

// collect adds to items a dropped file, or a dropped folder with all that is in it.
async function collect(entry, path, items) {
	try {
		if (entry.isFile) {
			items.push({path, file: await new Promise((resolve, reject) => entry.file(resolve, reject))});
			return;
		}
		items.push({path});
		const reader = entry.createReader();
		const readSome = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
		for (let batch = await readSome(); batch.length > 0; batch = await readSome()) {
			for (const child of batch) {
				await collect(child, path + "/" + child.name, items);
			}
		}
	} catch (error) {
		complain(`${path} cannot be read on this computer: ${error.message}`);
	}
}

async function uploadDropped(transfer) {
	// The browser takes these away once the event is over, so all are fetched before the first wait.
	const dropped = [...transfer.items].filter(item => item.kind === "file").map(item => [item.webkitGetAsEntry(), item.getAsFile()]);
	const items = [];
	for (const [entry, file] of dropped) {
		if (entry) {
			await collect(entry, entry.name, items);
		} else {
			items.push({path: file.name, file});
		}
	}
	enqueue(items);
}

function offerUploads() {
	for (const button of all("[data-pick]")) {
		const input = byId(button.dataset.pick);
		button.addEventListener("click", () => input.click());
		input.addEventListener("change", () => {
			enqueue([...input.files].map(file => ({path: file.webkitRelativePath || file.name, file})));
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
		if (uploads.running) {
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
	const answer = await send("PUT", byId("force").checked ? "/update?force" : "/update", {}, bundle, bytes => progress.value = bytes);
	if (answer.status === created) {
		location.replace("/machine?done=update");
		return;
	}
	const reasons = {[noAnswer]: "The machine did not answer.", [loggedOut]: "The session has ended. Log in again."};
	Object.assign(byId("update-failure"), {hidden: false, textContent: reasons[answer.status] ?? answer.text});
	progress.hidden = true;
	event.submitter.disabled = false;
}

showLocalTimes();
byId("update")?.addEventListener("submit", sendBundle);
addEventListener("keydown", handleKey);
all("[data-select-stem]").forEach(selectStem);
all("[name=sharer]").forEach(box => box.addEventListener("change", () => byId("shared").checked = true));
if (byId("listing")) {
	watchSelection();
}
if (byId("upload")) {
	offerUploads();
}
