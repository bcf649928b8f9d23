//! Rows that sum up the others.

use gp_io::TableReader;

use crate::support::*;

const DATA: &str = "site,x,y\na,1,2\nb,2,5\nc,6,2\n";

#[test]
fn summaries_that_end_a_table_are_left_out() {
    let ends = [
        ("Mean,3,3", "`Mean`"),
        ("AVERAGE:,3,3", "`AVERAGE:`"),
        ("Avg.,,3", "`Avg.`"),
        ("Overall mean (n=3),-,3", "`Overall mean (n=3)`"),
        ("Mittelwert,\"3,0\",#DIV/0!", "`Mittelwert`"),
        (",Median,2", "`Median`"),
        ("Grand Total,9 kg,100%", "`Grand Total`"),
        ("\nTotal,9,9\nMean,3,3\nStd. Dev.,9,9\nSE,1,1", "4 rows, `Total`, `Mean`, `Std. Dev.`, `SE`"),
        ("Min,1,2\nMax,6,5\nMean,3,3", "3 rows"),
        ("SD,2.65,1.73", "`SD`"),
        ("Annual mean,3.0,3.0", "`Annual mean`"),
        ("Mean,all sites,3", "`Mean`"),
        ("n,3,3", "`n`"),
        ("All,9,9", "`All`"),
    ];
    for (end, words) in ends {
        let own = table(&format!("{DATA}{end}\n"));
        assert_eq!(own.numbers("x"), Ok(vec![1.0, 2.0, 6.0]), "{end}");
        assert_warned(own.warnings(), "totals_row", &[words]);
    }
    assert_eq!(table("x,y,site\n1,2,a\n3,4,b\n2,3,Mean").row_count(), 2);
    assert_eq!(table("x y\n1 2\n3 4\nMean 3").numbers("y"), Ok(vec![2.0, 4.0]));
}

#[test]
fn a_level_or_a_name_that_is_spelt_like_a_summary_is_data() {
    for end in ["Max,4,1", "SD,7,7", "Meaning,3,3", "Average,1,1\nAverage,2,2", "Average,1,1\nd,1,1\nAverage,2,2"] {
        let own = table(&format!("{DATA}{end}"));
        assert!(own.row_count() == 3 + end.lines().count() && own.warnings().is_empty(), "{end}");
    }
    for end in ["Max,4,1\nTotal,13,10", "Average,1,1\nAverage,2,2\nTotal,12,12"] {
        assert_eq!(table(&format!("{DATA}{end}")).row_count(), 2 + end.lines().count(), "{end}");
    }
}

#[test]
fn a_summary_among_the_data_is_kept_with_a_warning() {
    let first = table("site,y\nTotal,7\na,2\nb,5");
    assert_warned(first.warnings(), "totals_kept", &["row 1", "`Total`"]);
    let each = table("site,y\na,2\nb,4\nMean,3\nc,1\nd,3\nMean,2");
    assert_warned(each.warnings(), "totals_kept", &["row 3", "`Mean`"]);
    assert_eq!([first.row_count(), each.row_count()], [3, 6]);
    for file in
        ["grade,x\nPoor,1\nGood,1\nAverage,1", "case,x\nMin,1\nMean,2\nMax,3", "film,x\na,1\nb,2\nTotal Recall,9"]
    {
        assert_eq!(table(file).row_count(), 3, "{file}");
        assert_warned(table(file).warnings(), "totals_kept", &["kept as data"]);
    }
    assert_eq!(table("dose,y\nlow,1\nhigh,2\nlow,6\nAverage,3").row_count(), 3);
}

#[test]
fn a_file_that_is_read_in_passes_never_fits_its_summary() {
    let (file, model) = (tempfile::NamedTempFile::new().unwrap(), model("gaussian", "y ~ x", &[]));
    // With 32,769 rows of 8 bytes the summary ends a block of data, and with one fewer it is alone in its block.
    for rows in [32_768, 32_769] {
        let body: String = (0..rows).map(|row| format!("a,{:03},{}\n", row % 997, row % 7)).collect();
        std::fs::write(&file, format!("site,x,y\n{body}Mean,498,3\n")).unwrap();
        let chunks = TableReader::new().chunks(&file, &model, |table| table).unwrap();
        assert_refused(gp_hyper::EmpiricalBayes::new().optimize(&model, &chunks), &["totals"]);
    }
}
