"""What an agent supports, and what is wrong with its inputs. Private."""
