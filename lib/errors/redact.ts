const HIDDEN = '***';

// A text may have been cut, with "…" at its end, so a secret's end may be missing.

/** What follows these is a request's own data: graphql-request's, Drizzle's, a Redis command's. */
const DATA =
  /(: (?=\{\\?"response\\?":)|"variables\\?": ?|(?:\n|\\n|\\u000a)params: |args beginning with: |PRIVATE KEY-----)[^]+/;

// SQL

const STATEMENT =
  /(?<=^|: |"|\n|\*\/)[ \t(]{0,40}(?:set @|select\s+(?:[*`"'[]|distinct |top |[\w.]+(?:[(,]|\s+(?:from|as)\s))|(?:insert|replace|merge) (?:\w+ )?into\s|update \S+\s+set\s|delete from\s|with \S+ (?:\S+ )?as ?\(|call \S+\(|(?:create|alter) (?:user|role) )/i;
const LITERAL = /'(?:[^'\\]|\\[^]?)*(?:'|$)|(?<![\w$])\d{4,}\b/g;

/** knex writes the statement with its bindings filled in, then " - " and the driver's message. */
function hideBindings(text: string): string {
  const start = text.search(STATEMENT);
  if (start < 0) return text;
  const rest = text.slice(start);
  const blanked = rest.replace(LITERAL, (literal) => '*'.repeat(literal.length));
  const dash = rest.endsWith('…') ? -1 : blanked.lastIndexOf(' - ');
  const end = dash < 0 ? rest.length : dash;
  return text.slice(0, start) + rest.slice(0, end).replace(LITERAL, HIDDEN) + rest.slice(end);
}

// URLs

/** To the end of the word, or of the words of a password with spaces. It stops at the next URL. */
const AFTER_SCHEME =
  /(?<=(https?)?):\/\/((?:[^\s:/@[]*:(?!\d+\b)[^\s@/]*(?: [^\s@/]+){1,4}@)?(?:(?!:\/\/)\S)+)/gi;
// Starts that show a URL to have no userinfo. Outside the web, what looks like a port may be a password.
const WEB_HOST = /^(?:\[[^\]]*\]|[^:/?#@]*)(?::\d*)?[/?#]/;
const OTHER_HOST = /^[^:/?#@]*(?:[/?#]|:\d+(?:[,/][^?@]*)?\?\w+=)/;
const BEFORE_WEB_HOST = /@(?=(?:localhost|[\w-]+\.[\w.-]+)(?::\d+)?\/)/;

/** A password that nobody encoded may hold any character, and a path or a query may hold an @. */
function hideUserinfo(url: string, web: string | undefined, rest: string): string {
  if ((web ? WEB_HOST : OTHER_HOST).test(rest)) return url;
  const first = rest.indexOf('@');
  if (first < 0) return /^[^/]*…$|^[^/]*:\D.*…$/.test(rest) ? `://${HIDDEN}…` : url;
  const [beforeQuery] = rest.slice(first).split(/\?[\w.-]+=(?![^&=]*@[\w.-]+[:/])/, 1);
  const at = web ? beforeQuery.search(BEFORE_WEB_HOST) : -1;
  return `://${HIDDEN}${rest.slice(first + (at < 0 ? beforeQuery.lastIndexOf('@') : at))}`;
}

const BARE_USERINFO = /(?<![^\s"'=(])[\w.-]+:(?!\/\/)[^\s"']+@(?=tcp\(|[\w.-]+:\d)/g;

/** A question, a placeholder of SQL and a private member are no query or fragment. */
function hideQuery(word: string): string {
  const path = word.indexOf('/');
  for (const { index, 0: mark } of word.matchAll(/[?#](?=[^"')\],.])/g)) {
    const isInUrl = path >= 0 && path < index && (mark === '?' || word[path + 1] === '/');
    if (isInUrl || /^.[\w.%[\]-]{1,64}=/.test(word.slice(index))) {
      return word.slice(0, index + 1) + HIDDEN + closingOf(word);
    }
  }
  return word;
}

/** The punctuation that ends a word belongs to the sentence. */
function closingOf(word: string): string {
  return /["')\]}>,.:;…]*$/.exec(word.slice(-3))?.[0] ?? '';
}

// Values that a name gives away

const PASSWORD = /pass(?:word|wd|phrase|code)|(?<![a-z])pass|pwd/i;
const SECRET_NAME = [
  PASSWORD.source,
  'secret|token|credentials?|authorization|(?<![a-z])(?:auth|sig)|cookie|signature|jwt|sess(?:ion)?[-_]?id',
  '(?:api|access|account|app|auth|client|encryption|functions|license|master|private|secret|signing|subscription)[-_ ]?key(?:_base| provided)?',
].join('|');
const QUOTED =
  /"(?:[^"\\]|\\[^]?)*(?:"|$)|'(?:[^'\\]|\\[^]?|'')*(?:'|$)|\\"[^]*?(?:(?<!\\)\\"|$)|`[^`]*`/
    .source;
const VALUE = [
  QUOTED,
  // A flat list or object ends at its bracket. The end of any other is not looked for.
  /[[{](?:(?:"(?:[^"\\]|\\.)*"|'[^']*'|[^"'[\]{}])*[\]}]+|[^]*)/.source,
  // In a connection string a password may hold spaces.
  /(?<=;\s?\w{1,20}=)[^;\n]{1,100}(?=;)/.source,
  /(?<=cookie: ?)(?:[^\s;]+; ?)*\S+/.source,
  /(?:Digest|OAuth|AWS4-[\w-]+) (?:\w+=(?:"[^"]*"|[^\s,"]+),? ?)+/.source,
  /(?:(?:Bearer|Basic|Token|Bot|(?:Api-?|Shared)?Key|OAuth|SSWS|Negotiate|NTLM) )?(?:(?![;&][\w ]{1,20}=|,\\?"|<\/)\S)+/
    .source,
].join('|');
const NAMED_VALUE = new RegExp(
  `(${SECRET_NAME})((?:s(?=\\\\?["']: ?\\[)|\\]|%5D)?\\\\?["']? ?(?:=>|=|:(?= |\\\\?["'])|(?<=["']|-key|-token|password):) ?|(?<=<\\w{1,40})>|(?<=--[\\w-]{1,40}) )(${VALUE})`,
  'gi',
);

/** A word, a status or a system's code, as in "Invalid token: expired". */
const PROSE = /^(?:[A-Z]?[a-z]{1,14}|E[A-Z]{3,11}|YES|NO|\d{1,3}|[^\w"'])[.,:;)]*$/;

function hideValue(
  whole: string,
  name: string,
  separator: string,
  value: string,
  index: number,
  text: string,
): string {
  if (separator === ': ' && PROSE.test(value)) {
    // A password or a header may well be a word, unless the sentence goes on.
    const goesOn = /^ [a-z]/.test(text.slice(index + whole.length));
    if (goesOn || !(PASSWORD.test(name) || /[-_]/.test(name)) || /^(YES|NO)/.test(value)) {
      return whole;
    }
  }
  const quote = /^\\?["'`]/.exec(value)?.[0];
  const hidden = quote ? quote + HIDDEN + quote : HIDDEN + (/[,;).…]{0,2}$/.exec(value)?.[0] ?? '');
  return name + separator + hidden;
}

const AUTH_SCHEME = /\b(Bearer|bearer|Basic) (?!realm=|error=)([\w.~+/=%|:-]+)/g;

/** Values that their place gives away. The first group is kept. */
const PLACED = [
  /(right syntax to use near ')[^]*(?=' at line|…$)/, // MySQL quotes the rest of a statement
  /(identified (?:with \w+ )?by ')[^']*/gi,
  /(\/\\?\/)[^\s/@:]*:[^\s/@]+(?=@)/g, // a URL with no scheme, or with escaped slashes
  /(%2F%2F(?=[\w.%-]{1,200}%40))[\w.%-]+(?=%40)/gi, // an encoded URL's userinfo
  /(%3F(?=[\w-]{1,64}%3D))[^\s"']+/gi, // and its query
  /(\bkey=|(?:token|api ?key|secret|password) )(?=[a-z]{0,40}\d)(?=\d{0,40}[a-z])[a-z\d]{12}[\w-]*/gi,
  /(&[\w.%[\]-]{1,64}=)[^\s"']+/g, // the rest of a query that holds a space
  /( (?:-u|--user) )[^\s:]*:\S+/g, // a command line
  /(Headers\.\w+: )"(?:[^]*"(?= is an invalid header)|[^"]*…$)/,
  /(hooks\.slack\.com\/\w+\/|\/api\/webhooks\/\d+\/|\/webhookb2\/|\.infura\.io\/(?:ws\/)?v3\/)[\w@/-]+/g,
  /(\/bot)\d+:[\w-]+/g, // Telegram
];

// Values that their shape gives away

const TOKEN = new RegExp(
  `(?<![A-Za-z0-9])(?:${[
    /eyJ[\w-]{8}[\w.-]*/, // a JSON web token
    /(?:[sr]k_(?:live|test)|whsec|gh[pousr]|github_pat|shp(?:at|ss))_[\w*]+/,
    /(?:sk|glpat|xox[a-z]|xapp)-[\w*-]{8,}/,
    /(?:npm|hf|gsk)_[A-Za-z0-9]{20,}/,
    /(?:AKIA|ASIA)[A-Z0-9]{12,}/,
    /(?:AIza|ya29\.|SG\.)[\w.-]{16,}/,
  ]
    .map(({ source }) => source)
    .join('|')})`,
  'g',
);

/** Ids in hexadecimal and long names have one case, or hardly a digit. */
function isRandom(run: string): boolean {
  return /[a-z]/.test(run) && /[A-Z]/.test(run) && run.split(/\d+/).length > 3;
}

/** Replaces the credentials in a text, and keeps its hosts, paths and words. Give it a bounded text. */
export function redact(text: string): string {
  const safer = hideBindings(text.replace(DATA, `$1${HIDDEN}`))
    .replace(AFTER_SCHEME, hideUserinfo)
    .replace(BARE_USERINFO, `${HIDDEN}@`)
    .replace(NAMED_VALUE, hideValue)
    .replace(/\S+/g, (word) => (/[?#]/.test(word) ? hideQuery(word) : word))
    .replace(AUTH_SCHEME, (whole, scheme: string, value: string) =>
      PROSE.test(value) ? whole : `${scheme} ${HIDDEN}`,
    );
  return PLACED.reduce((result, place) => result.replace(place, `$1${HIDDEN}`), safer)
    .replace(TOKEN, HIDDEN)
    .replace(/[A-Za-z0-9]{32,}/g, (run) => (isRandom(run) ? HIDDEN : run));
}
