//! The page and its figures.

use std::fs;

use crate::saved::{KINDS, SPARSE_KINDS};
use crate::support::*;

/// Every element that a page or a figure may have.
const ELEMENTS: &str = "!DOCTYPE html head meta link title style body h1 h2 nav a section p strong small code pre div \
                        figure footer svg rect line polyline polygon circle text";

#[track_caller]
fn assert_inert(markup: &str) {
    for tag in markup.split('<').skip(1).map(|rest| rest.split('>').next().unwrap()) {
        let name = tag.trim_start_matches('/').split(' ').next().unwrap();
        let links_out =
            tag.split("href=\"").skip(1).any(|target| !target.starts_with('#') && !target.starts_with("data:,"));
        assert!(
            ELEMENTS.split(' ').any(|own| own == name) && !links_out && !tag.contains(" on") && !tag.contains("NaN"),
            "<{tag}>"
        );
    }
    assert!(!markup.contains("url(") && !markup.contains("@import"));
}

fn figures(folder: &Folder) -> Vec<String> {
    let mut names: Vec<String> = fs::read_dir(folder.path("figures"))
        .unwrap()
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn the_page_has_every_section_and_its_figures_are_also_files() {
    let folder = Folder::with_fixtures();
    folder.run(
        "fit data.csv y~gp(date,m=2,c=1.1)+gp(x,s,m=3,c=3)+(1|g) --fix gp2.sd=1 --fix g.sd=1 --draws 30 --out fit",
        0,
    );
    folder.run("report fit data.csv --out page.html --figures figures", 0);
    let (page, names) = (folder.read("page.html"), figures(&folder));
    assert_inert(&page);
    let expected = "fit-date fit-x term-gp1 term-gp2-mean term-gp2-sd term-g prior-sigma trace-sigma \
                    rank-gp1-lengthscale predictive-check observed-and-fitted pareto-k basis-gp1-date basis-gp2-s";
    for name in expected.split(' ') {
        assert!(
            names.contains(&format!("{name}.svg")) && page.contains(&format!("id=\"figure-{name}\"><svg")),
            "{name} in {names:?}"
        );
    }
    assert_eq!(page.matches("<svg").count(), names.len());
    assert!(!page.contains("http:") && folder.read("figures/term-g.svg").starts_with("<svg xmlns="));
    assert!(folder.read("figures/term-gp2-mean.svg").matches("<rect").count() > 1600, "two inputs make a heat map");
    assert!(folder.read("figures/term-gp1.svg").contains("2021-0"), "a date's axis has dates");
    for warning in folder.json("summary fit")["warnings"].as_array().unwrap() {
        assert!(page.contains(&format!("<small>{}</small>", warning["code"].as_str().unwrap())), "{warning}");
    }
    assert!(page.contains("A basis falls short") && !page.contains("Something limits"));
}

#[test]
fn every_kind_of_fit_has_a_report() {
    let folder = Folder::with_fixtures();
    folder.run("fit data.csv y~1 --method ml --out level.fit", 0);
    folder.run("fit data.csv y~g --draws 4 --chains 9 --out groups.fit", 0);
    let sparse = Folder::with_fixtures_of(2);
    let of_dense = KINDS.map(|(name, _)| name).into_iter().chain(["level", "groups"]).map(|name| (&folder, name));
    for (folder, name) in of_dense.chain(SPARSE_KINDS.map(|(name, _)| (&sparse, name))) {
        folder.run(&format!("report {name}.fit data.csv --out page.html"), 0);
        let page = folder.read("page.html");
        assert_inert(&page);
        assert!(
            page.contains("id=\"figure-fit")
                && page.contains("id=\"figure-predictive-check")
                && !page.contains("could not be"),
            "{name}"
        );
    }
}

#[test]
fn text_that_looks_like_markup_stays_text() {
    let header = "<script>alert(1)</script>,n,</title><b>y,../../g&lt;";
    let table = TABLE
        .replace("x,n,y,g", header)
        .replace(",a\n", ",<img src=x onerror=alert(1)>\n")
        .replace(",b\n", ",]]></svg>\u{1b}\u{ffff}\n");
    let folder = Folder::new(&table);
    folder.run(
        "fit data.csv `</title><b>y`~gp(`<script>alert(1)</script>`,m=4,c=2,name=`<i>`)+`../../g&lt;` --draws 10 \
         --out fit",
        0,
    );
    folder.run("report fit data.csv --out page.html --figures figures", 0);
    let page = folder.read("page.html");
    assert_inert(&page);
    assert!(page.contains("&lt;script&gt;alert(1)&lt;/script&gt;") && page.contains("g&amp;lt;"));
    for name in figures(&folder) {
        let svg = folder.read(&format!("figures/{name}"));
        assert_inert(&svg);
        assert!(!svg.contains(['\u{1b}', '\u{ffff}']) && svg.matches("</svg>").count() == 1, "{name}");
    }
    assert!(figures(&folder).contains(&"term-g-lt.svg".to_string()));
}
