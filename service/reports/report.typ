// Draws the blocks of blocks.py and plots.py. Their strings arrive as data and are never evaluated.
#let data = json(bytes(sys.inputs.document))
#let ink = rgb("#16324f")
#let rule = 0.4pt + luma(190)
#let tones = (pass: rgb("#1e6b3a"), fail: rgb("#b3261e"), incomplete: rgb("#8a5a00"))

#set document(title: data.title + ": " + data.subject)
#set text(font: "Libertinus Serif", size: 10pt, lang: "en", ligatures: false, number-width: "tabular")
#set page(
  paper: "a4",
  margin: (x: 19mm, top: 27mm, bottom: 22mm),
  header: {
    set text(size: 8.5pt)
    grid(columns: (1fr, auto), column-gutter: 1em, data.running_title, data.rules)
    v(-6pt)
    if data.caveats == () { line(length: 100%, stroke: rule) } else {
      block(width: 100%, inset: 4pt, fill: rgb("#fdecea"), stroke: 0.6pt + tones.fail, align(center, text(
        fill: tones.fail, weight: "bold", size: 9.5pt, upper(data.caveats.join("  ·  ")),
      )))
    }
  },
  footer: context {
    set text(size: 8pt)
    line(length: 100%, stroke: rule)
    v(-6pt)
    grid(
      columns: (1fr, auto),
      [#data.software · Data SHA-256 #text(font: "DejaVu Sans Mono", size: 6.8pt, data.sha256)],
      counter(page).display((page, pages) => [Page #page of #pages], both: true),
    )
  },
)
#pdf.attach(
  "readings.json", bytes(sys.inputs.readings),
  relationship: "data", mime-type: "application/json", description: "The data that were judged",
)

#set heading(numbering: "1.1")
#show heading: set text(fill: ink)
#show heading.where(level: 1): set text(size: 13pt)
#show heading.where(level: 1): set block(above: 18pt, below: 8pt)
#show heading.where(level: 2): set text(size: 10.5pt)
#show heading.where(level: 2): set block(above: 12pt, below: 6pt)
#set table(stroke: (x, y) => (bottom: rule), inset: (x: 4pt, y: 3.2pt))
#set table.cell(breakable: false)
#show table: set par(leading: 0.45em)

// A very long word may break anywhere, rather than run off the page.
#let plain(string) = string.replace(regex("\S{36,}"), long => long.text.clusters().join("\u{200b}"))

#let listing(b) = {
  set text(size: 8.5pt)
  let wide = "w" in b.layout
  block(breakable: b.rows.len() > 8, table(
    columns: b.layout.map(c => if c == "w" or (c == "r" and not wide) { 1fr } else { auto }),
    align: (x, y) => (if b.layout.at(x) == "r" { right } else { left }) + (if y == 0 { bottom } else { top }),
    fill: (x, y) => if y == 0 { rgb("#e6ecf2") } else if y - 1 in b.muted { luma(243) },
    inset: (x, y) => (y: 3.2pt, right: 4pt, left: if x > 0 and b.layout.at(x - 1) == "r" and b.layout.at(x) != "r" { 9pt } else { 4pt }),
    table.header(..b.head.map(strong)),
    ..b.rows.map(row => row.zip(b.layout).map(((cell, c)) => if c == "h" { text(size: 7.5pt, raw(cell)) } else { plain(cell) })).flatten(),
  ))
}

#let pen(series) = (
  paint: rgb(series.colour),
  thickness: 0.9pt,
  dash: (dashed: "dashed", dotted: "densely-dotted").at(series.style, default: none),
)

#let marker(series) = {
  let colour = rgb(series.colour)
  if series.style == "dots" { circle(radius: 1.7pt, fill: colour) }
  else if series.style == "rings" { circle(radius: 2.3pt, stroke: 0.6pt + colour) }
  else if series.style == "bars" { line(length: 9pt, stroke: 1.2pt + colour) }
  else { line(length: 12pt, stroke: pen(series)) }
}

#let chart(p, width) = {
  set text(size: 7.5pt)
  let (w, h) = (width - 13mm, 42mm)
  let at(point) = (point.at(0) * w, (1 - point.at(1)) * h)
  let centred(x, y, body) = place(dx: x - 20mm, dy: y - 5mm, box(width: 40mm, height: 10mm, align(center + horizon, body)))
  block(below: 8pt, text(size: 9pt, weight: "bold", plain(p.title)))
  pad(left: 11mm, bottom: 7mm, box(width: w, height: h, stroke: 0.5pt + luma(110), {
    for (x, label) in p.x_ticks {
      place(line(start: at((x, 0)), end: at((x, 1)), stroke: 0.3pt + luma(220)))
      centred(x * w, h + 2.4mm, label)
    }
    for (y, label) in p.y_ticks {
      place(line(start: at((0, y)), end: at((1, y)), stroke: 0.3pt + luma(220)))
      centred(-3.6mm, (1 - y) * h, label)
    }
    centred(w / 2, h + 6mm, p.x_label)
    centred(-9mm, h / 2, rotate(-90deg, p.y_label))
    for series in p.series {
      let points = series.points.map(at)
      if series.style in ("dots", "rings", "bars") {
        for (x, y) in points { centred(x, y, marker(series)) }
      } else {
        place(curve(stroke: pen(series), curve.move(points.first()), ..points.slice(1).map(curve.line)))
      }
    }
  }))
  block(above: 6pt, inset: (left: 11mm), p.series.filter(series => series.name != "").map(series => box[
    #box(height: 5pt, align(horizon, marker(series))) #series.name
  ]).join([ #std.h(4pt) ]))
}

#let draw(b) = if b.kind == "heading" {
  heading(level: b.level, plain(b.text))
} else if b.kind == "paragraph" {
  block(sticky: true, above: 7pt, below: 7pt, text(size: 9.5pt, plain(b.text)))
} else if b.kind == "prose" {
  block(above: 7pt, below: 7pt, text(size: 9.5pt, plain(b.text)))
} else if b.kind == "bullets" {
  text(size: 9.5pt, list(..b.items.map(plain)))
} else if b.kind == "facts" {
  set text(size: 9.5pt)
  table(columns: (66mm, 1fr), ..b.rows.flatten().map(plain))
} else if b.kind == "form" {
  set text(size: 9.5pt)
  let numbered = b.rows.any(row => row.first() != "")
  block(breakable: b.rows.len() > 24, table(
    columns: if numbered { (21mm, 1fr, 75mm) } else { (1fr, 75mm) },
    align: horizon,
    ..b.rows.map(row => if numbered { row } else { row.slice(1) }).flatten().map(cell => if cell == none {
      box(width: 100%, height: 11pt, align(bottom, text(fill: luma(130), repeat[.])))
    } else { plain(cell) }),
  ))
} else if b.kind == "table" {
  listing(b)
} else if b.kind == "plots" {
  let width = if b.plots.len() == 1 { 172mm } else { 83mm }
  block(breakable: false, above: 15pt, grid(
    columns: b.plots.map(_ => width), column-gutter: 6mm, ..b.plots.map(p => chart(p, width)),
  ))
} else if b.kind == "verdict" {
  let tone = tones.at(b.verdict)
  block(width: 100%, inset: 9pt, stroke: 1pt + tone, fill: tone.lighten(93%), grid(
    columns: (auto, 1fr), column-gutter: 14pt, align: horizon,
    text(size: 17pt, weight: "bold", fill: tone, upper(b.verdict)), text(size: 11pt, b.text),
  ))
} else if b.kind == "signatures" {
  block(breakable: false, table(
    columns: (28mm, 1fr, 36mm, 1fr), rows: (auto, 14mm), stroke: rule, align: horizon,
    [], [*Name*], [*Place and date*], [*Signature*],
    ..b.roles.map(role => (role, [], [], [])).flatten(),
  ))
}

#block(below: 9pt, text(size: 21pt, weight: "bold", fill: ink, data.title))
#block(below: 12pt, text(size: 14pt, plain(data.subject)))
#for b in data.blocks { draw(b) }
