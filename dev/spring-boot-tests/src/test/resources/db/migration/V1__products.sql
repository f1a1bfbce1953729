CREATE TABLE product (id integer PRIMARY KEY, title varchar(255));
INSERT INTO product VALUES (1, 'kettle');
