-- helpdesk.csv stands for whatever your loader has put into the warehouse.
select ticket as ticket_id, created_at, solved_at
from read_csv('helpdesk.csv')
where not is_spam
