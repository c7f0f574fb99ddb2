// Shows an upload's progress, and refuses a file that is too large before any of it is sent.
const form = document.querySelector("[data-upload-mb]");
const meter = form.querySelector("[data-progress]");
const button = form.querySelector("button");

function stop(problem) {
  document.getElementById("upload-error").textContent = problem;
  meter.hidden = true;
  button.disabled = false;
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const tooLarge = `This file is over the limit of ${form.dataset.uploadMb} MB.`;
  if (form.elements.upload.files[0].size > form.dataset.uploadMb * 2 ** 20) return stop(tooLarge);

  const request = new XMLHttpRequest();
  request.open("POST", location.href);
  request.setRequestHeader("Accept", "application/json");
  request.responseType = "json";
  request.upload.onprogress = ({ loaded, total }) => {
    meter.querySelector("progress").value = loaded / total;
    meter.querySelector("output").value =
      loaded < total ? `${Math.floor((100 * loaded) / total)}%` : "Storing the file…";
  };
  request.onloadend = () => {
    if (request.response?.next) return location.assign(request.response.next);
    if (request.status === 413) return stop("The shop or its proxy refused a file this large.");
    stop(request.response?.problem || "The upload failed. Reload the page and try again.");
  };
  stop("");
  meter.hidden = false;
  button.disabled = true;
  request.send(new FormData(form));
});
