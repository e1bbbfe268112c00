//! The names of the columns.

use cordon_files::ErrorKind::*;

use crate::support::file;

#[test]
fn names_are_trimmed_and_folded() {
    file(" ID , First Name\u{a0},ÄRA\n1,Ann,x\n").gives("id,first name,ära\n1,Ann,x\n").silently();
    file(" \"ID\" , \"Last, first\"\n1,Ann\n").gives("id,\"last, first\"\n1,Ann\n").silently();
    file(" \"ID , name\n1,Ann\n").fails(Malformed, &["line 1, column 1", "never closes"]);
}

#[test]
fn repeated_names_get_a_suffix_that_no_other_has() {
    file("id,ID,id_2,id\n1,2,3,4\n")
        .gives("id,id_3,id_2,id_4\n1,2,3,4\n")
        .noting("column 2 is named \"id_3\"");
    file("id,ID\n1,2\n").with("rename.id_2", "code").gives("id,code\n1,2\n");
    file("id,ID\n1,2\n").with("rename.id_2", "id").fails(UnknownColumn, &["two columns", "rename"]);
}

#[test]
fn an_unnamed_column_is_kept_if_it_has_values() {
    file(",name\n0,Ann\n1,Bob\n").gives("column1,name\n0,Ann\n1,Bob\n").noting("has no name");
    file(",column1\n0,Ann\n").gives("column1_2,column1\n0,Ann\n");
    file(",id,,name\n,1,,Ann\n").gives("id,name\n1,Ann\n").silently();
    file(",,\n,,\n").fails(Malformed, &["empty"]);
}

#[test]
fn rowid_is_left_to_the_table() {
    file("RowId,name\n7,Ann\n").gives("rowid_2,name\n7,Ann\n").noting("reserved");
}

#[test]
fn a_first_line_like_the_others_is_data() {
    file("1,Ann\n2,Bob\n").gives("column1,column2\n1,Ann\n2,Bob\n").noting("--header true");
    file("1,Ann\n2,Bob\n").with("header", "true").gives("1,ann\n2,Bob\n").silently();
    file("Ann,Oslo\nBob,Rome\n").with("header", "false").gives("column1,column2\nAnn,Oslo\nBob,Rome\n");
    file("land,2023,2024\nfi,1,2\n").gives("land,2023,2024\nfi,1,2\n").silently();
    file("1,Ann\n2,Bob\n3\n").fails(Malformed, &["line 3, column 2 (column2)"]);
}

#[test]
fn a_header_alone_is_an_empty_table() {
    file("id,name\n").gives("id,name\n");
    file("[id],[name]\n1,Ann\n").gives("[id],[name]\n1,Ann\n");
}

#[test]
fn messages_cannot_steer_a_terminal() {
    file("id,\x1b[2J\n1,2\n3\n").fails(Malformed, &["(\\x1b[2j)"]);
    file("n\n1\n2\n\x1b[2J\n").run().unwrap().noting("\"\\x1b[2J\"");
}
