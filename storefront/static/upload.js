// Shows an upload's progress, and refuses what is too large or mistyped before any file is sent.
const form = document.querySelector("[data-upload-mb]");
const meter = form.querySelector("[data-progress]");
const button = form.querySelector("button.primary");
const { upload } = form.elements;

function stop(problems) {
  for (const line of form.querySelectorAll(".error")) line.textContent = "";
  for (const [name, problem] of Object.entries(problems)) {
    const line = document.getElementById(`${name}-error`) ?? document.getElementById("upload-error");
    line.textContent = problem;
    line.closest("details")?.setAttribute("open", "");
  }
  meter.hidden = true;
  button.disabled = false;
}

function send(body, onProgress, onChecked) {
  const request = new XMLHttpRequest();
  request.open("POST", location.href);
  request.setRequestHeader("Accept", "application/json");
  request.responseType = "json";
  request.upload.onprogress = onProgress;
  request.onloadend = () => {
    const { next, checked, problem, problems } = request.response ?? {};
    if (next) return location.assign(next);
    if (checked) return onChecked();
    if (request.status === 413) return stop({ upload: "The shop or its proxy refused a file this large." });
    stop(problems ?? { upload: problem || "The upload failed. Reload the page and try again." });
  };
  request.send(body);
}

function sendFiles() {
  meter.hidden = false;
  send(new FormData(form), ({ loaded, total }) => {
    meter.querySelector("progress").value = loaded / total;
    meter.querySelector("output").value =
      loaded < total ? `${Math.floor((100 * loaded) / total)}%` : "Storing the file…";
  });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const size = [...upload.files].reduce((sum, file) => sum + file.size, 0);
  if (size > form.dataset.uploadMb * 2 ** 20) {
    const which = upload.files.length > 1 ? "These files are" : "This file is";
    return stop({ upload: `${which} over the limit of ${form.dataset.uploadMb} MB.` });
  }
  stop({});
  button.disabled = true;
  if (!("checkFirst" in form.dataset)) return sendFiles();
  const typed = new FormData(form);
  typed.delete("upload");
  typed.set("check", "1");
  send(typed, null, sendFiles);
});

// A file that is dropped beside the box would otherwise replace the page, and what was typed.
for (const name of ["dragover", "drop"]) {
  document.addEventListener(name, (event) => {
    if (event.target.type === "file" || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    const { files } = event.dataTransfer;
    if (name === "drop" && (upload.multiple || files.length === 1)) upload.files = files;
  });
}
