// The token goes in a header and never in a cookie, so the browser adds it to
// no other page's requests.
export const token = {
  get: () => sessionStorage.getItem('token'),
  set: value => sessionStorage.setItem('token', value),
  forget: () => sessionStorage.removeItem('token'),
};

// call returns a request's answer. Its error has the API's code, if the node answered.
export async function call(path, body) {
  const response = await fetch(`v1/${path}`, {
    method: body ? 'POST' : 'GET',
    body: body && JSON.stringify(body),
    headers: token.get() ? { Authorization: `Bearer ${token.get()}` } : {},
    signal: AbortSignal.timeout(body ? 15000 : 5000),
  });
  const answer = await response.json();
  if (!response.ok) throw Object.assign(new Error(answer.error.message), { refusal: answer.error.code });
  return answer;
}

// poll runs a task again a second after each run, unless the tab is hidden.
export async function poll(task) {
  try {
    if (!document.hidden) await task();
  } finally {
    setTimeout(poll, 1000, task);
  }
}
